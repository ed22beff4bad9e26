------------------------------ MODULE Readers ------------------------------
(* `get`, `acquire` and the look that begins a `fetch`: key_operations.ts, *)
(* HashTable.find, Leases.take and Loads.look. They take no latch. Each    *)
(* action is one atomic access.                                            *)
EXTENDS Table

Entering(w, m) ==
  /\ slot' = [slot EXCEPT ![w].isInside = TRUE]
  /\ Become(w, m)
  /\ UNCHANGED <<table, usage, record, latch, orphans, latest, scene, crashes>>

\* Here a worker has one lease and one load at most.
Enter(w) == \E call \in Offered(w, {"get", "acquire", "fetch"}) :
  /\ call.op = "acquire" => me[w].view = None
  /\ call.op = "fetch" => me[w].ticket = None
  /\ Entering(w, Calling(w, call, <<"reshapes">>))

Reenter(w) == At(w, "reenter") /\ Entering(w, Then(me[w], <<"reshapes">>))

LoadReshapes(w) ==
  At(w, "reshapes") /\ Local(w, [Then(me[w], <<"groups">>) EXCEPT !.reshapes = table.reshapes])

LoadGroups(w) ==
  /\ At(w, "groups")
  /\ Local(w, [Then(me[w], <<"link">>) EXCEPT !.word = Start(GroupOf(Key(w), table.groups))])

AfterFinding(op, r) ==
  CASE IsLoad(r) /\ op = "fetch" -> <<"loader">>
    [] ~IsLoad(r) /\ op = "acquire" -> <<"lease", "leave">>
    [] OTHER -> <<"leave">>

\* With the plain reads of the record that it leads to. `at` is that record.
LoadLink(w) == LET r == table.link[me[w].word] m == [me[w] EXCEPT !.at = r, !.word = None] IN
  /\ At(w, "link")
  /\ Local(w, CASE r = None \/ record[r].key > Key(w) -> Then(m, <<"recheck">>)
                [] r # None /\ record[r].key < Key(w) -> [m EXCEPT !.word = r]
                [] OTHER -> [Then(m, AfterFinding(m.call.op, r)) EXCEPT
                               !.result = IF IsLoad(r) THEN None ELSE r, !.reshapes = 0])

\* A split can hide a record, so a miss stands only if the table has kept its shape.
Recheck(w) == LET m == [me[w] EXCEPT !.at = None, !.reshapes = 0] IN
  /\ At(w, "recheck")
  /\ Local(w, Then(m, IF table.reshapes # me[w].reshapes THEN <<"reshapes">>
                      ELSE IF m.call.op = "fetch" THEN <<"leave", "create">> ELSE <<"leave">>))

\* A fetch waits for another's load, unless that is an orphan. The wait is not modelled.
CheckLoader(w) ==
  /\ At(w, "loader")
  /\ Local(w, Then(me[w], IF record[me[w].at].loader \in orphans.flagged
                          THEN <<"leave", "create">> ELSE <<"leave">>))

Lease(w) ==
  /\ At(w, "lease")
  /\ slot' = [slot EXCEPT ![w].lease = me[w].result]
  /\ Become(w, [Done(me[w]) EXCEPT !.view = me[w].result])
  /\ UNCHANGED <<table, usage, record, latch, orphans, latest, scene, crashes>>

NotWaitingFor(w, records) == [r \in DOMAIN records |-> [records[r] EXCEPT !.waitsFor = @ \ {w}]]

Leave(w) ==
  /\ At(w, "leave")
  /\ slot' = [slot EXCEPT ![w].isInside = FALSE]
  /\ record' = NotWaitingFor(w, record)
  /\ Become(w, [Done(me[w]) EXCEPT !.at = None])
  /\ UNCHANGED <<table, usage, latch, orphans, latest, scene, crashes>>

EndLease(w) == \E call \in Offered(w, {"release"}) :
  /\ slot' = [slot EXCEPT ![w].lease = None]
  /\ Become(w, [Calling(w, call, <<>>) EXCEPT !.view = None])
  /\ UNCHANGED <<table, usage, record, latch, orphans, latest, scene, crashes>>

-----------------------------------------------------------------------------
(* The allocator, as its own spec promises it: a retired record is freed   *)
(* once all who were in an epoch at its retirement have left, and no slot  *)
(* has a lease on it. The code frees no sooner than this.                  *)

Retired == {r \in DOMAIN record : record[r].stage = "retired" /\ record[r].waitsFor = {}}
Ripe == Retired \ {slot[w].lease : w \in Workers}

Collect ==
  /\ Ripe # {}
  /\ record' = [r \in Ripe |-> [record[r] EXCEPT !.stage = "free"]] @@ record
  /\ UNCHANGED <<table, usage, latch, slot, orphans, me, latest, scene, crashes>>
=============================================================================
