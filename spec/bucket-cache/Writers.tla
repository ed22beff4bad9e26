------------------------------ MODULE Writers ------------------------------
(* What a writer decides: entries/writer.ts and turnover.ts, updates.ts,   *)
(* eviction/evictor.ts, lifetimes/expiry.ts and loading/orphans.ts. A      *)
(* record is made outside the latch, and linked under it.                  *)
EXTENDS Commits

\* It takes the first of these cells that is free.
Create(w, cells) ==
  LET free == {r \in cells : r \in DOMAIN record => record[r].stage = "free"}
      call == me[w].call
      size == IF call.op = "touch" THEN Size(me[w].old) ELSE call.size
  IN /\ At(w, "create") /\ free # {}
     /\ record' = Least(free) :> Fresh(call.key, size, IF call.op = "look" THEN w ELSE None) @@ record
     /\ slot' = [slot EXCEPT ![w].fresh = Least(free)]
     /\ Become(w, Done(me[w]))
     /\ UNCHANGED <<table, usage, latch, orphans, clock, latest, scene>>

\* Nobody else has seen a fresh record.
Discard(w) ==
  /\ At(w, "discard")
  /\ record' = [record EXCEPT ![slot[w].fresh].stage = "free"]
  /\ slot' = [slot EXCEPT ![w].fresh = None]
  /\ Become(w, Done(me[w]))
  /\ UNCHANGED <<table, usage, latch, orphans, clock, latest, scene>>

\* A writer that expects a crowd first makes a search, and drops its result.
Prefetch(w) ==
  /\ Detours /\ At(w, "latch") /\ me[w].todo[2] = "publish"
  /\ InSlot(w, [me[w] EXCEPT !.todo = Tail(Search) \o @, !.isWarming = TRUE],
            [slot[w] EXCEPT !.isInside = TRUE])

-----------------------------------------------------------------------------
(* The latch. Its holder goes by one time, which is no earlier than its    *)
(* call, nor than any that was read before. It first sweeps, if a flag has *)
(* been counted.                                                           *)

Latch(w) == \E now \in {clock.seen, clock.real} : LET m == [me[w] EXCEPT !.now = now] IN
  /\ At(w, "latch") \/ At(w, "try")
  /\ latch = None /\ now >= m.began
  /\ latch' = w
  /\ clock' = [clock EXCEPT !.seen = now]
  /\ Become(w, IF orphans.count = orphans.swept THEN Done(m)
               ELSE [Then(m, <<"flag">>) EXCEPT !.orphanings = orphans.count,
                                                !.unswept = Cardinality(Workers)])
  /\ UNCHANGED <<table, usage, record, slot, orphans, latest, scene>>

Unlatching(w, m) ==
  /\ latch' = None
  /\ Become(w, [m EXCEPT !.now = 0])
  /\ UNCHANGED <<table, usage, record, slot, orphans, clock, latest, scene>>
Unlatch(w) == At(w, "unlatch") /\ Unlatching(w, Done(me[w]))

\* `size`, `close` and `recover` do not wait.
PassLatch(w) == At(w, "try") /\ latch # None /\ Local(w, [me[w] EXCEPT !.todo = <<>>])

LettingGo(w) == If(slot[w].fresh # None, <<"discard">>) \o If(slot[w].pin # None, <<"unpin">>)
TimeOut(w) ==
  /\ Detours /\ At(w, "latch") /\ latch # None
  /\ Local(w, [me[w] EXCEPT !.todo = LettingGo(w), !.outcome = "timed out"])

\* In place of its decision and the "unlatch" that follows: lets go, and takes these steps.
GiveUp(w, m, steps) == Unlatching(w, Then(Done(m), If(slot[w].fresh # None, <<"discard">>) \o steps))
StartAgain(w) == Unlatching(w, [me[w] EXCEPT !.todo = LettingGo(w) \o Search])

-----------------------------------------------------------------------------
(* Storing and removing.                                                   *)

IsLive(w, r) == IsEntry(r) /\ me[w].now < record[r].entry.expiry
HasEnded(w, r) == IsEntry(r) /\ End(record[r].entry) <= me[w].now
Served(w) == LET r == Locate(Key(w)) IN IF IsLive(w, r) THEN r ELSE None

\* A call that ends a load does nothing unless that load is still there. One that depends on what
\* its key had does nothing unless the key still has that.
IsConditional(call) == call.op \in {"update", "touch", "setIfAbsent"}
EndsLoad(call) == call.op \in {"finish", "uncache", "abandon"}
IsCurrent(w) == LET call == me[w].call  load == LoadOf(call.key) IN
  /\ EndsLoad(call) => load # None /\ record[load].ticket = call.ticket
  /\ IsConditional(call) => Served(w) = me[w].old

Yield(w) ==
  /\ At(w, "publish") \/ At(w, "remove") \/ At(w, "abandon")
  /\ ~IsCurrent(w)
  /\ IF me[w].call.op \in {"update", "touch"} THEN StartAgain(w) ELSE GiveUp(w, me[w], <<>>)

MayPublish(w) == At(w, "publish") /\ IsCurrent(w) /\ Size(slot[w].fresh) <= usage.maxBytes
Fits(w) == LET after == Accounts(slot[w].fresh, Locate(Key(w))) IN
  after.entries <= usage.maxEntries /\ after.bytes <= usage.maxBytes

\* A refused value must not leave the old one to be served, unless that is its own.
Refuse(w) ==
  /\ At(w, "publish") /\ IsCurrent(w) /\ ~MayPublish(w)
  /\ GiveUp(w, [me[w] EXCEPT !.outcome = "refused"],
            If(me[w].call.op \in {"set", "finish", "update"}, Removal))

\* The successor of an entry keeps its window. That of an `update` with no ttl keeps its expiry too.
NewEntry(w) ==
  LET m == me[w]  call == m.call
      value == IF call.op = "touch" THEN m.result.value ELSE call.value
      ttl == IF call.ttl = None THEN usage.ttl ELSE call.ttl
  IN CASE call.op = "update" /\ m.old # None /\ call.ttl = None -> [m.result EXCEPT !.value = value]
       [] ttl = Never -> Entry(value, Never, 0)
       [] OTHER -> Entry(value, m.now + ttl, IF m.old = None THEN call.window ELSE m.result.window)

Link(w) == KeyStore(LinkTo(Key(w)), slot[w].fresh, Key(w), NewEntry(w), FALSE, TRUE)
Publishing(w, next, stores, steps) ==
  /\ table' = WithNext(slot[w].fresh, next)
  /\ record' = [record EXCEPT ![slot[w].fresh].entry = NewEntry(w)]
  /\ Arming(w, stores, [Then(me[w], steps) EXCEPT !.outcome = "stored"])
  /\ UNCHANGED usage

\* The next commit replaces or removes the key's first record. If a load is behind that, one more
\* commit comes first, and the step is then `dropped`.
IsDueTo(w, isReady, dropped) == IF At(w, dropped) THEN TRUE ELSE isReady /\ TwinOf(Locate(Key(w))) = None
IsPublishing(w) == MayPublish(w) /\ Fits(w)
IsRemoving(w) == At(w, "remove") /\ IsCurrent(w) /\ Locate(Key(w)) # None

Publish(w) == LET old == Locate(Key(w)) IN
  /\ IsDueTo(w, IsPublishing(w), "then publish")
  /\ Publishing(w, IF old = None THEN LinkTo(Key(w)) ELSE old,
                <<Link(w), Accounts(slot[w].fresh, old)>>, Growing(IF old = None THEN 1 ELSE 0))

Answering(w) ==
  IF me[w].call.op \notin {"delete", "clear"} THEN me[w]
  ELSE [me[w] EXCEPT !.result = IF Served(w) = None THEN Nothing ELSE record[Served(w)].entry,
                     !.isAnswered = TRUE]

Remove(w) ==
  /\ IsDueTo(w, IsRemoving(w), "then remove")
  /\ Unlinking(w, Locate(Key(w)), Nothing, TRUE, Then(Answering(w), Shrinking(-1)))

RemoveNothing(w) ==
  At(w, "remove") /\ IsCurrent(w) /\ Locate(Key(w)) = None /\ GiveUp(w, Answering(w), <<>>)

-----------------------------------------------------------------------------
(* Making room. What has ended goes first, a group at a time. Then a       *)
(* victim is any entry, so what is proved holds under every policy.        *)

NeedsRoom(w) == MayPublish(w) /\ ~Fits(w)
Ended(w) == {r \in Linked : HasEnded(w, r)}
Victims(w) == IF Ended(w) = {} THEN Entries ELSE {}

Expire(w) ==
  /\ At(w, "expire") \/ At(w, "tidy") \/ At(w, "shed") \/ NeedsRoom(w)
  /\ \E r \in Ended(w) :
       LET Group(each) == GroupOf(Hash[record[each].key], table.groups)
           isLast == \A other \in Ended(w) \ {r} : Group(other) # Group(r)
           rest == CASE At(w, "expire") -> <<>> [] At(w, "shed") -> <<"limit">>
                     [] OTHER -> <<Head(me[w].todo)>>
       IN /\ At(w, "expire") => Group(r) = me[w].group
          /\ Unlinking(w, r, latest[record[r].key], FALSE,
                       [Then(me[w], (IF isLast THEN Shrinking(-1) ELSE <<"expire">>) \o rest)
                          EXCEPT !.group = IF isLast THEN 0 ELSE Group(r)])

\* `size` and `stats` count what is live, once all that has ended is gone.
EndTidy(w) ==
  /\ At(w, "tidy") /\ Ended(w) = {}
  /\ Unlatching(w, [Done(me[w]) EXCEPT !.outcome = "counted",
                                       !.number = Cardinality({r \in Linked : IsLive(w, r)})])

\* If a live victim makes room for a new key, and is not its neighbour in the chain, then one commit
\* unlinks the one and links the other.
IsApart(victim, word) == word \notin {victim, WordOf(victim)}
MayDisplace(w, victim) ==
  /\ Locate(Key(w)) = None /\ IsLive(w, victim) /\ IsApart(victim, LinkTo(Key(w)))
  /\ Accounts(slot[w].fresh, victim).bytes <= usage.maxBytes

Displace(w) == NeedsRoom(w) /\ \E victim \in Victims(w) :
  /\ MayDisplace(w, victim)
  /\ Publishing(w, LinkTo(Key(w)),
                <<Unlink(victim, Nothing, FALSE), Link(w), Accounts(slot[w].fresh, victim)>>, Growing(0))

Evicting(w, victim, step) == Unlinking(w, victim, Nothing, FALSE, Then(me[w], Shrinking(-1) \o <<step>>))
Evict(w) ==
  NeedsRoom(w) /\ \E victim \in Victims(w) : ~MayDisplace(w, victim) /\ Evicting(w, victim, "publish")

Configuring(w, next, steps) ==
  /\ usage' = next
  /\ Become(w, Then(me[w], steps))
  /\ UNCHANGED <<table, record, latch, slot, orphans, clock, latest, scene>>

\* `configure` brings the limits down as the use comes down, so that it is never above them. It
\* sets them again after a look for ended entries that finds none.
SetLimits(w) == LET wanted == me[w].call IN
  /\ At(w, "limit") \/ (Detours /\ At(w, "shed"))
  /\ Configuring(w, [usage EXCEPT !.maxEntries = Max(wanted.maxEntries, usage.entries),
                                  !.maxBytes = Max(wanted.maxBytes, usage.bytes)],
                 If(usage.entries > wanted.maxEntries \/ usage.bytes > wanted.maxBytes, <<"shed">>))

Shed(w) == At(w, "shed") /\ \E victim \in Victims(w) : Evicting(w, victim, "limit")

SetTtl(w) == At(w, "ttl") /\ Configuring(w, [usage EXCEPT !.ttl = me[w].call.ttl], <<>>)

-----------------------------------------------------------------------------
(* Loads.                                                                  *)

\* An orphan counts before it is swept: whoever flagged it may have died before counting the flag.
CheckRival(w) ==
  /\ At(w, "claim") /\ LoadOf(Key(w)) # None
  /\ Local(w, Then(me[w], IF record[LoadOf(Key(w))].loader \in orphans.flagged
                          THEN <<"vacant">> ELSE <<"taken">>))

IsVacant(w) == At(w, "vacant") \/ (At(w, "claim") /\ LoadOf(Key(w)) = None)
MayClaim(w) == IsVacant(w) /\ Served(w) \in {None, me[w].old}
LoseClaim(w) == (At(w, "taken") \/ (IsVacant(w) /\ ~MayClaim(w))) /\ StartAgain(w)

\* A worker that dies as it claims may have used up a ticket.
Deaths == {<<w, n>> \in Workers \X (1 .. Scenes[scene].crashes) : n <= me[w].deaths}
NextTickets == {usage.ticket + n : n \in 1 .. 1 + Cardinality(Deaths)}

\* The load goes behind an entry that has not ended, and takes the place of any other record.
KeepsEntry(w) == IsEntry(Locate(Key(w))) /\ ~HasEnded(w, Locate(Key(w)))
Claim(w) ==
  LET key == Key(w)  fresh == slot[w].fresh
      word == IF KeepsEntry(w) THEN Locate(key) ELSE LinkTo(key)
      old == RecordAt(word, key)
  IN /\ IF MayClaim(w) /\ KeepsEntry(w) THEN TRUE ELSE IsDueTo(w, MayClaim(w), "then claim")
     /\ table' = WithNext(fresh, IF old = None THEN word ELSE old)
     /\ \E ticket \in NextTickets :
          /\ usage' = [usage EXCEPT !.ticket = ticket]
          /\ record' = [record EXCEPT ![fresh].ticket = ticket]
          /\ Arming(w, <<KeyStore(word, fresh, key, latest[key], FALSE, FALSE), Accounts(fresh, old)>>,
                    [Then(me[w], Growing(IF old = None THEN 1 ELSE 0)) EXCEPT
                       !.outcome = "own load", !.number = ticket, !.ticket = ticket,
                       !.loads = @ \cup {<<key, ticket>>}])

Dropping(w, endsLoad, steps) == Unlinking(w, LoadOf(Key(w)), latest[Key(w)], endsLoad, Then(me[w], steps))

DropLoad(w) ==
  /\ latch = w /\ Key(w) # None /\ Head(me[w].todo) \in {"publish", "remove", "vacant"}
  /\ TwinOf(Locate(Key(w))) # None
  /\ \/ IsPublishing(w) /\ Dropping(w, TRUE, <<"then publish">>)
     \/ IsRemoving(w) /\ Dropping(w, TRUE, <<"then remove">>)
     \/ MayClaim(w) /\ ~KeepsEntry(w) /\ Dropping(w, FALSE, <<"then claim">>)

\* The entry that it was to refresh stays.
Abandon(w) == At(w, "abandon") /\ IsCurrent(w) /\ Dropping(w, TRUE, Shrinking(-1))

-----------------------------------------------------------------------------
(* Orphans. They are in the table, under the latch, for which a recovery   *)
(* or a `close` never waits. So it flags the slot, and the next holder     *)
(* sweeps, from the last slot to the first. A slot's new owner takes the   *)
(* latch before its first load, so all a flagged slot's loads are orphans. *)

Flagging(w, m, next) ==
  /\ orphans' = next
  /\ Become(w, m)
  /\ UNCHANGED <<table, usage, record, latch, slot, clock, latest, scene>>

Orphan(w) == At(w, "orphan") /\ Flagging(w, Done(me[w]), [orphans EXCEPT !.flagged = @ \cup {w}])
CountOrphaning(w) == At(w, "count") /\ Flagging(w, Done(me[w]), [orphans EXCEPT !.count = @ + 1])

LoadsOf(v) == {r \in Linked : record[r].loader = v}
NextSlot(m) == [Then(m, <<IF m.unswept = 1 THEN "swept" ELSE "flag">>) EXCEPT !.unswept = @ - 1]
Sweeping(left, removed) == IF left # {} THEN <<"sweep">> ELSE Shrinking(-removed) \o <<"lower">>

LoadFlag(w) == LET v == me[w].unswept IN
  /\ At(w, "flag")
  /\ Local(w, IF v \in orphans.flagged THEN Then(me[w], Sweeping(LoadsOf(v), 0)) ELSE NextSlot(me[w]))

Sweep(w) == At(w, "sweep") /\ LET loads == LoadsOf(me[w].unswept) IN \E r \in loads :
  Unlinking(w, r, latest[record[r].key], FALSE, Then(me[w], Sweeping(loads \ {r}, 1)))

LowerFlag(w) ==
  At(w, "lower") /\ Flagging(w, NextSlot(me[w]), [orphans EXCEPT !.flagged = @ \ {me[w].unswept}])

EndSweep(w) ==
  /\ At(w, "swept")
  /\ Flagging(w, [Done(me[w]) EXCEPT !.orphanings = 0], [orphans EXCEPT !.swept = me[w].orphanings])
=============================================================================
