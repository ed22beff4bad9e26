---------------------------- MODULE BucketCache ----------------------------
(* The whole cache, and its promises. README.md has the order of reading.  *)
EXTENDS Calls

Cells(w) == 10 * w + 1 .. 10 * w + 9

Step(w) ==
  \/ Enter(w) \/ LoadReshapes(w) \/ LoadGroups(w) \/ LoadLink(w) \/ Recheck(w) \/ CheckTime(w)
  \/ LoadTwin(w) \/ CheckNewer(w) \/ CheckLoader(w)
  \/ Leave(w) \/ Pin(w) \/ Unpin(w) \/ Lease(w) \/ EndLease(w)
  \/ ChooseGroup(w) \/ FollowChain(w) \/ RecheckGroup(w)
  \/ ArmSplit(w) \/ ArmMerge(w) \/ StoreLink(w) \/ SetGroups(w) \/ CountReshape(w) \/ Account(w)
  \/ Create(w, Cells(w)) \/ Discard(w) \/ Prefetch(w)
  \/ Latch(w) \/ Unlatch(w) \/ PassLatch(w) \/ TimeOut(w)
  \/ Yield(w) \/ Refuse(w) \/ Publish(w) \/ Remove(w) \/ RemoveNothing(w)
  \/ Expire(w) \/ EndTidy(w) \/ Displace(w) \/ Evict(w) \/ SetLimits(w) \/ Shed(w) \/ SetTtl(w)
  \/ CheckRival(w) \/ LoseClaim(w) \/ Claim(w) \/ DropLoad(w) \/ Abandon(w)
  \/ Orphan(w) \/ CountOrphaning(w) \/ LoadFlag(w) \/ Sweep(w) \/ LowerFlag(w) \/ EndSweep(w)

Next == Collect(Nat) \/ Tick(1) \/ ReadClock \/ \E w \in Workers : Begin(w, {}) \/ Step(w) \/ Crash(w)
Spec == Init /\ [][Next]_vars

\* A live worker goes on with its call. A recoverer need not: it may be slow, or never come.
IsWorking(w) == ~IsIdle(w) /\ ~me[w].isDead
FairSpec == Spec /\ \A w \in Workers : WF_me(IsWorking(w) /\ Step(w))

-----------------------------------------------------------------------------
(* The promises. Those about the table hold whenever the latch is free.    *)

IsHeld(r) == r = None \/ record[r].stage # "free"

\* No record is freed that a search has reached, or that a lease or a call still uses.
PinnedIsNeverReused == \A w \in Workers : LET m == me[w] IN
  /\ IsHeld(m.at) /\ \A place \in Places : IsHeld(m.view[place])
  /\ m.call.op \notin {"look", "reread"} => IsHeld(m.old)

\* What a call says of its key was so at some moment of the call. It finds the latest entry, or
\* nothing only if the key had nothing, or an entry that had expired. A refusal leaves nothing.
HadNothing(m) == \E entry \in m.seen : EndWithin(entry, m.call.window) <= clock.real
GetsLatestOrNothing == \A w \in Workers : LET m == me[w] IN
  /\ m.isAnswered => IF m.result = Nothing THEN HadNothing(m) ELSE m.result \in m.seen
  /\ m.call.op = "set" /\ m.todo = <<"unlatch">> /\ m.outcome # "stored" => HadNothing(m)

\* No call is given an entry that had expired when it began, but within both their windows.
NeverServedLate == \A w \in Workers : LET m == me[w] IN
  m.isAnswered /\ m.result # Nothing => m.began < m.result.expiry + Min(m.result.window, m.call.window)

\* An entry lasts for its ttl, from the start of the call that stores it.
LifetimeIsWhole == \A w \in Workers : LET m == me[w] IN
  m.outcome = "stored" /\ slot[w].fresh # None /\ m.call.ttl # None =>
    record[slot[w].fresh].entry.expiry >= Min(m.began + m.call.ttl, Never)

\* A call that depends on what its key had changes nothing else.
UpdatesAreAtomic == \A w \in Workers : LET m == me[w] IN
  IsConditional(m.call) /\ (IsPublishing(w) \/ IsRemoving(w)) =>
    m.result = IF m.now < latest[Key(w)].expiry THEN latest[Key(w)] ELSE Nothing

\* A walk meets no key twice, and passes none that has been there since it began.
WalksOnce == \A w \in Workers : LET walk == me[w].walk  met == walk.visited \o walk.batch IN
  At(w, "leave") /\ walk.from > 0 =>
    LET keys == {met[i] : i \in DOMAIN met} IN
    Cardinality(keys) = Len(met) /\ \A key \in walk.stayed \ keys : Reversed(Hash[key]) >= walk.from

\* A key has one entry and one load at most. The entry is the latest, and stays until it has ended.
OneCopy == latch = None => LET linked == Linked  entries == {r \in linked : IsEntry(r)} IN
  /\ \A r \in linked : r = IF IsEntry(r) THEN Locate(record[r].key) ELSE LoadOf(record[r].key)
  /\ \A r \in entries : record[r].entry = latest[record[r].key]
  /\ \A key \in Keys \ {record[r].key : r \in entries} : End(latest[key]) <= clock.seen

RECURSIVE Bytes(_)
Bytes(records) == IF records = {} THEN 0
                  ELSE LET r == CHOOSE r \in records : TRUE IN Size(r) + Bytes(records \ {r})

\* At every moment, and of the entries themselves.
WithinLimits == LET entries == Entries IN
  Cardinality(entries) <= usage.maxEntries /\ Bytes(entries) <= usage.maxBytes

CountsAreBounded ==
  /\ usage.entries \in 0 .. usage.maxEntries /\ usage.bytes \in 0 .. usage.maxBytes
  /\ orphans.swept <= orphans.count
  /\ latch = None => LET entries == Entries IN
       usage.entries = Cardinality(entries) /\ usage.bytes = Bytes(entries)

\* Someone answers for every record, and a slot holds nothing that its owner does not know of.
NothingLeaks ==
  /\ \A r \in DOMAIN record :
       /\ record[r].stage = "fresh" => \E w \in Workers : slot[w].fresh = r
       /\ \A w \in record[r].waitsFor : slot[w].isInside
  /\ latch = None => Linked = {r \in DOMAIN record : record[r].stage = "published"}
  /\ \A w \in Workers : IsIdle(w) => latch # w /\ slot[w] = [EmptySlot EXCEPT !.lease = me[w].view]

\* A live worker's load stays until a call ends it, and after that its value is never stored. Any
\* other load is flagged.
OneLoad ==
  /\ \A w \in Workers : LET m == me[w] IN
       MayPublish(w) /\ m.call.op = "finish" /\ m.call.ticket = m.ticket => <<Key(w), m.ticket>> \in m.loads
  /\ latch = None => LET loads == {r \in Linked : IsLoad(r)} IN \A w \in Workers :
       LET own == {<<record[r].key, record[r].ticket>> : r \in {r \in loads : record[r].loader = w}} IN
       me[w].loads \subseteq own /\ (IsIdle(w) /\ w \notin orphans.flagged => own \subseteq me[w].loads)

\* Every call ends, unless it waits for a latch that a dead worker holds, which is a time-out.
IsTimingOut(w) == At(w, "latch") /\ latch # None /\ me[latch].isDead
NobodyHangs == <>[](\A w \in Workers : IsWorking(w) => IsTimingOut(w))

\* A set whose value is within `maxBytes` evicts until it fits, and a `configure` until it is met.
IsMakingRoom(w) == MayPublish(w) \/ At(w, "shed")
HasMadeRoom(w) == At(w, "unlatch") /\ (me[w].call.op = "configure" \/ me[w].outcome = "stored")
EvictionMakesProgress == \A w \in Workers : IsMakingRoom(w) ~> (HasMadeRoom(w) \/ me[w].isDead)
=============================================================================
