---------------------------- MODULE BucketCache ----------------------------
(* Death and recovery, the whole cache, and its promises. Read Table,      *)
(* Readers and Writers first.                                              *)
EXTENDS Writers

-----------------------------------------------------------------------------
(* A dead worker's steps are taken by its recoverer, who knows only what   *)
(* is in the slot, and never waits. If the recoverer dies too, that is one *)
(* more Crash, and the next starts again from the top.                     *)

Crash(w) ==
  /\ crashes < Scenes[scene].crashes /\ me[w].made > 0
  /\ crashes' = crashes + 1
  /\ Become(w, [Newcomer EXCEPT !.isDead = TRUE, !.made = me[w].made,
                  !.todo = (IF slot[w].journal = <<>> THEN <<>> ELSE <<"commit">>)
                             \o <<"free latch", "free cells", "free lease", "orphan", "count">>])
  /\ me' # me
  /\ UNCHANGED <<table, usage, record, latch, slot, orphans, latest, scene>>

RecoverLatch(w) ==
  /\ At(w, "free latch")
  /\ latch' = IF latch = w THEN None ELSE latch
  /\ Become(w, Done(me[w]))
  /\ UNCHANGED <<table, usage, record, slot, orphans, latest, scene, crashes>>

RecoverCells(w) ==
  /\ At(w, "free cells")
  /\ record' = NotWaitingFor(w, WithoutFresh(w))
  /\ slot' = [slot EXCEPT ![w].fresh = None, ![w].isInside = FALSE]
  /\ Become(w, Done(me[w]))
  /\ UNCHANGED <<table, usage, latch, orphans, latest, scene, crashes>>

RecoverLease(w) ==
  /\ At(w, "free lease")
  /\ slot' = [slot EXCEPT ![w].lease = None]
  /\ Become(w, Done(me[w]))
  /\ UNCHANGED <<table, usage, record, latch, orphans, latest, scene, crashes>>

\* Its loads are in the table, under the latch. So it flags the slot, for the next holder.
Orphan(w) ==
  /\ At(w, "orphan")
  /\ orphans' = [orphans EXCEPT !.flagged = @ \cup {w}]
  /\ Become(w, Done(me[w]))
  /\ UNCHANGED <<table, usage, record, latch, slot, latest, scene, crashes>>

\* The slot then has a new owner, who makes the calls that are left.
CountOrphaning(w) ==
  /\ At(w, "count")
  /\ orphans' = [orphans EXCEPT !.count = @ + 1]
  /\ Become(w, Done(me[w]))
  /\ UNCHANGED <<table, usage, record, latch, slot, latest, scene, crashes>>

-----------------------------------------------------------------------------
Step(w) ==
  \/ Enter(w) \/ Reenter(w) \/ LoadReshapes(w) \/ LoadGroups(w) \/ LoadLink(w) \/ Recheck(w)
  \/ CheckLoader(w) \/ Lease(w) \/ Leave(w) \/ EndLease(w)
  \/ Create(w) \/ CreateLoad(w) \/ Begin(w) \/ Latch(w) \/ Unlatch(w)
  \/ Publish(w) \/ Displace(w) \/ Evict(w) \/ Refuse(w) \/ Yield(w) \/ Remove(w) \/ RemoveNothing(w)
  \/ Claim(w) \/ LoseClaim(w) \/ SetLimits(w) \/ Shed(w) \/ ArmSplit(w) \/ ArmMerge(w)
  \/ StoreLink(w) \/ SetGroups(w) \/ CountReshape(w) \/ Account(w)
  \/ LoadFlag(w) \/ Sweep(w) \/ LowerFlag(w) \/ EndSweep(w)
  \/ RecoverLatch(w) \/ RecoverCells(w) \/ RecoverLease(w) \/ Orphan(w) \/ CountOrphaning(w)

Next == Collect \/ \E w \in Workers : Step(w) \/ Crash(w)
Spec == Init /\ [][Next]_vars

\* A live worker goes on with its call. A recoverer need not: it may be slow, or never come.
IsWorking(w) == ~IsIdle(w) /\ ~me[w].isDead
FairSpec == Spec /\ \A w \in Workers : WF_me(IsWorking(w) /\ Step(w))

-----------------------------------------------------------------------------
(* The promises. Those about the table hold whenever the latch is free.    *)

IsHeld(r) == r = None \/ record[r].stage # "free"

\* Neither the record of a lease nor one that a search has reached is freed.
PinnedIsNeverReused == \A w \in Workers :
  /\ IsHeld(me[w].view) /\ IsHeld(me[w].at)
  /\ At(w, "lease") => IsHeld(me[w].result)

\* What a call says of its key was so at some moment of the call. For a `get` that is the latest
\* set, or nothing only if the key had nothing. For a refused set, it is that the key has nothing.
IsAnswering(w) ==
  \/ At(w, "leave")
  \/ At(w, "remove") /\ Locate(Key(w)) = None
  \/ me[w].todo = <<"unlatch">> /\ me[w].call.op \in {"set", "delete"}
GetsLatestOrNothing == \A w \in Workers : IsAnswering(w) => me[w].result \in me[w].seen

\* A key has one record at most, and it is that of the latest set.
OneCopy == latch = None => LET linked == Linked IN
  /\ Cardinality({record[r].key : r \in linked}) = Cardinality(linked)
  /\ {r \in linked : ~IsLoad(r)} = {latest[key] : key \in Keys} \ {None}

RECURSIVE Bytes(_)
Bytes(records) == IF records = {} THEN 0
                  ELSE LET r == CHOOSE r \in records : TRUE IN Size(r) + Bytes(records \ {r})

\* At every moment, and of the entries themselves.
WithinLimits == LET entries == Entries IN
  Cardinality(entries) <= usage.maxEntries /\ Bytes(entries) <= usage.maxBytes

CountsAreBounded ==
  /\ usage.entries \in 0 .. usage.maxEntries /\ usage.bytes \in 0 .. usage.maxBytes
  /\ orphans.swept <= orphans.count /\ orphans.count <= crashes
  /\ latch = None => usage.entries = Cardinality(Entries) /\ usage.bytes = Bytes(Entries)

\* Someone answers for every record, and a slot holds nothing that its owner does not know of.
NothingLeaks ==
  /\ \A r \in DOMAIN record :
       /\ record[r].stage = "fresh" => \E w \in Workers : slot[w].fresh = r
       /\ \A w \in record[r].waitsFor : slot[w].isInside
  /\ latch = None => Linked = {r \in DOMAIN record : record[r].stage = "published"}
  /\ \A w \in Workers : IsIdle(w) => latch # w /\ slot[w] = [EmptySlot EXCEPT !.lease = me[w].view]

\* A live worker's load stays until a set or a delete overtakes it, and after that its value is
\* never stored. A dead worker's load is flagged by its recovery.
OneLoad == \A w \in Workers : LET ticket == me[w].ticket IN
  /\ latch = None /\ IsIdle(w) /\ ticket # None => (ticket \in Linked <=> ~me[w].isOvertaken)
  /\ me[w].call.op = "finish" /\ me[w].isOvertaken => me[w].result = None
  /\ latch = None /\ IsIdle(w) /\ w \notin orphans.flagged => LoadsOf(w) \subseteq {ticket}

\* Every call ends, unless it waits for a latch that a dead worker holds, which is a time-out.
IsTimingOut(w) == At(w, "latch") /\ latch # None /\ me[latch].isDead
NobodyHangs == <>[](\A w \in Workers : IsWorking(w) => IsTimingOut(w))

\* A set whose value is within `maxBytes` evicts until it fits, and a `configure` until it is met.
IsMakingRoom(w) == MayPublish(w) \/ At(w, "shed")
HasMadeRoom(w) == At(w, "unlatch") /\ (me[w].call.op = "configure" \/ me[w].result # None)
EvictionMakesProgress == \A w \in Workers : IsMakingRoom(w) ~> (HasMadeRoom(w) \/ me[w].isDead)
=============================================================================
