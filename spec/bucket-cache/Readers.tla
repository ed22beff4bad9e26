------------------------------ MODULE Readers ------------------------------
(* The search for a key, and what a call does with the record that it      *)
(* finds: key_operations.ts, HashTable.find, leases/ and loading/loads.ts. *)
(* They take no latch. Each action is one atomic access.                   *)
EXTENDS Table

Enter(w) == At(w, "enter") /\ InSlot(w, Done(me[w]), [slot[w] EXCEPT !.isInside = TRUE])

LoadReshapes(w) == At(w, "reshapes") /\ Local(w, [Done(me[w]) EXCEPT !.reshapes = table.reshapes])

LoadGroups(w) ==
  /\ At(w, "groups")
  /\ Local(w, [Then(me[w], <<"link">>) EXCEPT !.word = StartOf(Key(w), table.groups)])

-----------------------------------------------------------------------------
(* What follows a search. `m.at` is the key's first record, or None.       *)

Claiming == <<"leave", "create", "latch", "claim", "unlatch">>

\* A fetch goes on to its key's load, if it cannot take the entry. A refresh replaces that entry.
Unsatisfied(m) ==
  [Then(m, CASE m.call.op = "reread" -> <<"leave">>
             [] m.at = None -> Claiming
             [] IsLoad(m.at) -> <<"loader">>
             [] OTHER -> <<"twin">>)
     EXCEPT !.result = Nothing, !.old = IF m.call.isRefresh THEN m.at ELSE None]

\* A refresh takes only an entry that has come since it began to wait.
Fetching(m, isServed) ==
  CASE ~isServed -> Unsatisfied(m)
    [] ~m.call.isRefresh -> Then(m, <<"leave">>)
    [] m.call.ticket = None \/ m.at = m.call.old -> Unsatisfied([m EXCEPT !.isAnswered = FALSE])
    [] OTHER -> Then(m, <<"newer">>)

Holding(call, isServed) ==
  LET change == IF call.op = "update" /\ call.value = None THEN Removal ELSE Storing IN
  CASE call.op = "acquire" /\ isServed -> <<"lease", "leave">>
    [] call.op = "read" /\ isServed -> <<"pin", "leave", "unpin">>
    [] call.op \in {"update", "touch"} /\ isServed -> <<"pin", "leave">> \o change \o <<"unpin">>
    [] call.op \in {"update", "setIfAbsent"} /\ ~isServed -> <<"leave">> \o change
    [] OTHER -> <<"leave">>

Judged(m, isServed) ==
  LET answered == [m EXCEPT !.result = IF isServed THEN record[m.at].entry ELSE Nothing,
                            !.outcome = "none", !.isAnswered = TRUE,
                            !.number = IF m.call.op = "entries" /\ isServed THEN @ + 1 ELSE @]
      holds == isServed /\ m.call.op \in {"acquire", "read", "update", "touch"}
  IN IF m.call.op \in {"look", "reread"} THEN Fetching(answered, isServed)
     ELSE [Then(answered, Holding(m.call, isServed)) EXCEPT !.old = IF holds THEN m.at ELSE None]

\* Only an entry with a lifetime needs the clock.
Found(m) ==
  CASE m.isWarming -> Then(m, <<"leave">>)
    [] m.call.op = "check" /\ IsEntry(m.at) -> Then(m, <<"twin">>)
    [] m.call.op = "check" ->
         [Then(m, <<"leave">>) EXCEPT !.number = IF m.at = None THEN None ELSE record[m.at].ticket]
    [] IsEntry(m.at) /\ record[m.at].entry.expiry # Never -> Then(m, <<"time">>)
    [] OTHER -> Judged(m, IsEntry(m.at))

\* With the plain reads of the record that it leads to. `at` is that record.
LoadLink(w) == LET r == table.link[me[w].word]  m == [me[w] EXCEPT !.at = r, !.word = None] IN
  /\ At(w, "link")
  /\ Local(w, CASE r = None \/ record[r].key > Key(w) -> Then(m, <<"recheck">>)
                [] r # None /\ record[r].key < Key(w) -> [m EXCEPT !.word = r]
                [] OTHER -> Found([m EXCEPT !.reshapes = 0]))

\* A split can hide a record, so a miss stands only if the table has kept its shape.
Recheck(w) == LET m == [me[w] EXCEPT !.at = None, !.reshapes = 0] IN
  /\ At(w, "recheck")
  /\ Local(w, IF table.reshapes # me[w].reshapes THEN Then(m, <<"reshapes", "groups">>) ELSE Found(m))

CheckTime(w) ==
  /\ At(w, "time")
  /\ clock' = [clock EXCEPT !.seen = clock.real]
  /\ Become(w, Judged(me[w], clock'.seen < EndWithin(record[me[w].at].entry, me[w].call.window)))
  /\ UNCHANGED <<table, usage, record, latch, slot, orphans, latest, scene>>

LoadTwin(w) == LET load == TwinOf(me[w].at)  m == [me[w] EXCEPT !.at = load] IN
  /\ At(w, "twin")
  /\ Local(w, CASE m.call.op = "check" -> Found(m)
                [] load = None -> Then(m, Claiming)
                [] OTHER -> Then(m, <<"loader">>))

\* An entry is not newer while the awaited load is behind it. A hint of a failure may also say no.
CheckNewer(w) == LET m == me[w]  load == TwinOf(m.at) IN
  /\ At(w, "newer")
  /\ \/ Local(w, Unsatisfied([m EXCEPT !.isAnswered = FALSE]))
     \/ (load # None => record[load].ticket # m.call.ticket) /\ Local(w, Then(m, <<"leave">>))

\* A fetch waits for another's load, unless that is an orphan. The wait is in spec/loading.
CheckLoader(w) == LET load == record[me[w].at] IN
  /\ At(w, "loader")
  /\ Local(w, IF load.loader \in orphans.flagged THEN Then(me[w], Claiming)
              ELSE [Then(me[w], <<"leave">>) EXCEPT !.outcome = "other load", !.number = load.ticket])

-----------------------------------------------------------------------------
(* What holds a record: an epoch, a pin until its call ends, or a lease.   *)

Leave(w) ==
  /\ At(w, "leave")
  /\ slot' = [slot EXCEPT ![w].isInside = FALSE]
  /\ record' = [r \in DOMAIN record |-> [record[r] EXCEPT !.waitsFor = @ \ {w}]]
  /\ Become(w, [Done(me[w]) EXCEPT !.at = None, !.isWarming = FALSE])
  /\ UNCHANGED <<table, usage, latch, orphans, clock, latest, scene>>

Pin(w) == At(w, "pin") /\ InSlot(w, Done(me[w]), [slot[w] EXCEPT !.pin = me[w].old])

Unpin(w) ==
  At(w, "unpin") /\ InSlot(w, [Done(me[w]) EXCEPT !.old = None], [slot[w] EXCEPT !.pin = None])

Lease(w) == At(w, "lease") /\ \E place \in Places :
  /\ slot[w].lease[place] = None
  /\ InSlot(w, [Done(me[w]) EXCEPT !.view[place] = me[w].old, !.old = None],
            [slot[w] EXCEPT !.lease[place] = me[w].old])

\* By `release`, `close` or a recovery: it is one whose view has ended.
EndLease(w) == At(w, "end lease") /\ \E place \in Places :
  /\ slot[w].lease[place] # None /\ me[w].view[place] = None
  /\ InSlot(w, Done(me[w]), [slot[w] EXCEPT !.lease[place] = None])
EndingLeases(w) ==
  [i \in 1 .. Cardinality({place \in Places : slot[w].lease[place] # None}) |-> "end lease"]

-----------------------------------------------------------------------------
(* The allocator, as its own spec promises it: a retired record is freed   *)
(* once all who were in an epoch at its retirement have left, and no slot  *)
(* has a pin or a lease on it. The code frees no sooner than this.         *)

Retired == {r \in DOMAIN record : record[r].stage = "retired" /\ record[r].waitsFor = {}}
Held == {slot[w].pin : w \in Workers} \cup {slot[w].lease[place] : w \in Workers, place \in Places}

Collect(cells) == LET ripe == (Retired \ Held) \cap cells IN
  /\ ripe # {}
  /\ record' = [r \in ripe |-> [record[r] EXCEPT !.stage = "free"]] @@ record
  /\ UNCHANGED <<table, usage, latch, slot, orphans, clock, me, latest, scene>>
=============================================================================
