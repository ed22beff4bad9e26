------------------------------- MODULE Models -------------------------------
(* The scenes that TLC explores. A worker's script has, for each of its    *)
(* calls in turn, the set that it may choose from.                         *)
EXTENDS BucketCache

Of(ops, keys) == {[op |-> op, key |-> key] @@ NoCall : op \in ops, key \in keys}
With(fields, calls) == {fields @@ call : call \in calls}
Writes(ops, keys) == With([value |-> 1, size |-> 1], Of(ops, keys))
Only(op) == Of({op}, {None})
Get(keys) == Of({"get"}, keys)
Set(keys) == Writes({"set"}, keys)
Delete(keys) == Of({"delete"}, keys)
SetLarge(keys) == With([size |-> 2], Set(keys))
Configure(entries, bytes) == With([maxEntries |-> entries, maxBytes |-> bytes], Only("configure"))
Acquire(key) == Of({"acquire"}, {key})
Release == With([place |-> 1], Only("release"))
Leasing(key) == <<Acquire(key), Release>>
Fetch(key) == Of({"look"}, {key})
Finish(key) == Writes({"finish"}, {key})
Loading(key) == <<Fetch(key), Finish(key) \cup Of({"abandon"}, {key})>>
Refresh(key, awaited) == With([isRefresh |-> TRUE, ticket |-> awaited, old |-> key], Fetch(key))

Scene(keys, groups, calls) ==
  [keys |-> keys, groups |-> groups, maxEntries |-> 9, maxBytes |-> 9, expiry |-> Never, window |-> 0,
   calls |-> calls, crashes |-> 0, time |-> 0, detours |-> FALSE]
Limited(keys, entries, bytes, calls) ==
  [Scene(keys, 1, calls) EXCEPT !.maxEntries = entries, !.maxBytes = bytes]
Dying(n, s) == [s EXCEPT !.crashes = n]
\* The first entries expire at 1, and time goes on until their window has ended.
Expiring(window, s) == [s EXCEPT !.expiry = 1, !.window = window, !.time = 1 + window]

-----------------------------------------------------------------------------
(* With PerGroup = 2: three records split the table, and one merges it.    *)

ThreeKeys == <<0, 1, 1>>

Trios == <<
  Scene({1, 2}, 1, << <<Get({2})>>, <<Set({3})>>, <<Delete({1}) \cup Set({2, 3})>> >>),
  Scene({1, 3}, 2, << <<Get({3})>>, <<Delete({1})>>, <<Set({2, 3})>> >>),
  Limited({1}, 1, 2, << Leasing(1), <<Set({1, 2})>>, <<SetLarge({1}) \cup Configure(1, 1)>> >>),
  Limited({1, 2}, 2, 2, << <<Get({3})>>, <<Set({3})>>, <<Set({1})>> >>),
  Scene({}, 1, << Loading(1), <<Fetch(1)>>, <<Set({1}) \cup Delete({1})>> >>) >>

Crashes == <<
  Dying(2, Scene({1, 2}, 1, << <<Get({2})>>, <<Set({3})>> >>)),
  Dying(1, Limited({1, 2}, 2, 2, << Leasing(1), <<Set({3})>> >>)),
  Dying(1, Scene({}, 1, << <<Fetch(1), Fetch(1) \cup Finish(1)>>, <<Fetch(1)>> >>)) >>

\* A split and then a merge, a walk through a split, three tickets, and two flags on one slot.
Wraps == <<
  Scene({1, 2}, 1, << <<Get({2})>>, <<Set({3}), Delete({3}), Delete({1})>> >>),
  Scene({1, 2}, 1, << <<Only("entries")>>, <<Set({3})>> >>),
  Scene({}, 1, << <<Fetch(1), Finish(1)>>, <<Delete({1}), Fetch(2), Fetch(1)>> >>),
  Scene({}, 1, << <<Only("close"), Only("close"), Fetch(1)>>, <<Delete({2}), Fetch(1)>> >>) >>

Brief(calls) == With([ttl |-> 1], calls)
Lifetimes == <<
  Expiring(0, Scene({1}, 1, << <<Get({1}) \cup Writes({"update"}, {1})>>, <<Brief(Set({1}))>> >>)),
  Scene({1}, 1, << <<Acquire(1), Only("close")>>, <<Delete({1})>> >>) >>

\* For the actions that `Replayed` does not take.
Others == <<
  Expiring(0, Scene({1}, 1, << <<With([old |-> None], Refresh(1, 1)), Finish(1)>>, <<>> >>)),
  Expiring(0, Scene({1}, 1, << <<Of({"read"}, {1}) \cup Only("clear") \cup Only("stats")>>, <<>> >>)),
  [Scene({}, 1, << <<Brief(Only("setTtl"))>>, <<Set({1}) \cup Only("size")>> >>)
     EXCEPT !.detours = TRUE] >>

Waits == <<
  Limited({1, 2}, 2, 2, << <<SetLarge({3})>>, <<Set({3}) \cup Configure(1, 1)>> >>),
  Dying(1, Scene({}, 1, << <<Fetch(1)>>, <<Fetch(1)>> >>)) >>

DeepWaits == [i \in DOMAIN Waits |-> Dying(2, Waits[i])]
DeepTrios == <<Dying(1, Trios[2])>>
DeepLifetimes == <<
  Expiring(0, Scene({1}, 1, << <<Writes({"update", "setIfAbsent"}, {1})>>, <<Brief(Of({"touch"}, {1}))>> >>)),
  Expiring(1, Limited({1}, 1, 1, << <<With([window |-> 1], Get({1})) \cup Only("size")>>,
                                    <<Set({2}) \cup Delete({1})>> >>)),
  Expiring(1, Scene({1}, 1, << Loading(1), <<Delete({1})>> >>)),
  Scene({1}, 1, << <<Refresh(1, None), Finish(1)>>, <<Refresh(1, 1) \cup Of({"check"}, {1})>> >>) >>

-----------------------------------------------------------------------------
(* With the code's own PerGroup = 4: five records split the table, and     *)
(* three merge it.                                                         *)

FiveKeys == <<0, 0, 1, 1, 1>>

Replayed == <<
  Scene({1, 2, 3, 4}, 1, << <<Get({3})>>, <<Set({5}), Delete({5}), Delete({4})>> >>),
  Scene({1, 2, 3, 4}, 2, << <<Get({3})>>, <<Delete({3})>> >>),
  Limited({1}, 2, 2, << Leasing(1), <<SetLarge({1, 2})>> >>),
  Limited({1, 2}, 2, 2, << <<Configure(1, 1)>>, <<SetLarge({1})>> >>),
  Limited({2, 3}, 2, 2, << <<Get({3})>>, <<Set({1})>> >>),
  Scene({}, 1, << Loading(1), <<Fetch(1) \cup Set({1})>> >>),
  Dying(2, Scene({1, 2, 3, 4}, 1, << <<Set({5})>>, <<>> >>)),
  Dying(1, Scene({1, 2, 3, 4}, 2, << <<Delete({1}), Delete({5})>>, <<>> >>)),
  Dying(1, Limited({1, 2}, 2, 2, << <<Acquire(1), Set({3})>>, <<>> >>)),
  Dying(1, Scene({}, 1, << <<Fetch(1)>>, <<Fetch(1)>> >>)) >>
=============================================================================
