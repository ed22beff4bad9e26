------------------------------- MODULE Models -------------------------------
(* The scenes that TLC explores. A worker's script has, for each of its    *)
(* calls in turn, the set that it may choose from.                         *)
EXTENDS BucketCache

Calls(ops, keys) == {[op |-> op, key |-> key, size |-> 1] : op \in ops, key \in keys}
Get(keys) == Calls({"get"}, keys)
Set(keys) == Calls({"set"}, keys)
Delete(keys) == Calls({"delete"}, keys)
SetLarge(keys) == {[op |-> "set", key |-> key, size |-> 2] : key \in keys}
Configure(entries, bytes) ==
  {[op |-> "configure", key |-> None, size |-> 0, maxEntries |-> entries, maxBytes |-> bytes]}
Leasing(key) == <<Calls({"acquire"}, {key}), Calls({"release"}, {None})>>
Fetch(key) == Calls({"fetch"}, {key})
Loading(key) == <<Fetch(key), Calls({"finish", "abandon"}, {key})>>

Scene(keys, groups, calls) ==
  [keys |-> keys, groups |-> groups, maxEntries |-> 9, maxBytes |-> 9,
   calls |-> calls, crashes |-> 0]
Limited(keys, entries, bytes, calls) ==
  [Scene(keys, 1, calls) EXCEPT !.maxEntries = entries, !.maxBytes = bytes]
Dying(n, s) == [s EXCEPT !.crashes = n]

-----------------------------------------------------------------------------
(* With PerGroup = 2 and Moving = 2: three records split the table, and    *)
(* one merges it.                                                          *)

Trios == <<
  Scene({1, 2}, 1, << <<Get({2})>>, <<Set({3})>>, <<Delete({1}) \cup Set({2, 3})>> >>),
  Scene({1, 3}, 2, << <<Get({3})>>, <<Delete({1})>>, <<Set({2, 3})>> >>),
  Limited({1}, 1, 2, << Leasing(1), <<Set({1, 2})>>, <<SetLarge({1}) \cup Configure(1, 1)>> >>),
  Limited({1, 2}, 2, 2, << <<Get({3})>>, <<Set({3})>>, <<Set({1})>> >>),
  Scene({}, 1, << Loading(1), <<Fetch(1)>>, <<Set({1}) \cup Delete({1})>> >>) >>

Deaths == <<
  Dying(2, Scene({1, 2}, 1, << <<Get({2})>>, <<Set({3})>> >>)),
  Dying(1, Limited({1, 2}, 2, 2, << Leasing(1), <<Set({3})>> >>)),
  Dying(1, Scene({}, 1, << <<Fetch(1), Calls({"fetch", "finish"}, {1})>>, <<Fetch(1)>> >>)) >>

Waits == <<
  Limited({1, 2}, 2, 2, << <<SetLarge({3})>>, <<Set({3}) \cup Configure(1, 1)>> >>),
  Dying(1, Scene({}, 1, << <<Fetch(1)>>, <<Fetch(1)>> >>)) >>

DeepWaits == [i \in DOMAIN Waits |-> Dying(2, Waits[i])]
DeepTrios == [i \in DOMAIN Trios |-> Dying(1, Trios[i])]

\* Any two calls against any one, on a table that the next insert splits and whose limits are near.
AnyCall == Calls({"get", "acquire", "fetch", "set", "delete", "finish", "abandon"}, {1, 3})
         \cup Calls({"release"}, {None}) \cup SetLarge({3}) \cup Configure(1, 1)
DeepPairs == <<Limited({1, 2}, 3, 3, << <<AnyCall, AnyCall>>, <<AnyCall>> >>)>>

-----------------------------------------------------------------------------
(* With the code's own PerGroup = 4, and Moving = 3: five records split    *)
(* the table, and three merge it.                                          *)

Replayed == <<
  Scene({1, 2, 3, 4}, 1, << <<Get({3})>>, <<Set({5}), Delete({5}), Delete({4})>> >>),
  Scene({1, 2, 3, 4}, 2, << <<Get({3})>>, <<Delete({3})>> >>),
  Limited({1}, 2, 2, << Leasing(1), <<SetLarge({1, 2})>> >>),
  Limited({1, 2}, 2, 2, << <<Configure(1, 1)>>, <<SetLarge({1})>> >>),
  Limited({2, 3}, 2, 2, << <<Get({3})>>, <<Set({1})>> >>),
  Scene({}, 1, << Loading(1), <<Fetch(1) \cup Set({1})>> >>),
  Dying(2, Scene({1, 2, 3, 4}, 1, << <<Set({5})>>, <<>> >>)),
  Dying(1, Scene({1, 2, 3, 4}, 2, << <<Delete({1}), Delete({5})>>, <<>> >>)),
  Dying(1, Limited({1, 2}, 2, 2, << <<Calls({"acquire"}, {1}), Set({3})>>, <<>> >>)),
  Dying(1, Scene({}, 1, << <<Fetch(1)>>, <<Fetch(1)>> >>)) >>
=============================================================================
