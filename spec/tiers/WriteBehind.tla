---------------------------- MODULE WriteBehind ----------------------------
(* One key of a TieredCache, in memory and in two tiers, for several workers. *)
(* A write is recorded in shared memory, and reaches the tiers later from its *)
(* worker's queue. A tier that misses it is listed as stale. A worker is one  *)
(* thread: its calls and its background writer take turns between awaits.     *)
EXTENDS Naturals, Sequences, FiniteSets
CONSTANTS Workers,   \* 1..n
          Scenes,    \* the levels that hold Old at first, and each worker's calls
          Faults     \* how many deaths and failed calls of a tier there may be, in all

VARIABLES memory,    \* shared: the BucketCache's value
          tier,      \* each tier's value
          latch,     \* shared: the holder of the key's group
          record,    \* shared: the key's pending write
          version,   \* shared
          rows,      \* shared: the list of stale tiers
          self,      \* per worker: its call
          writer,    \* per worker: its background writer
          faults,    \* the dead, and how many calls have failed
          history
vars == <<memory, tier, latch, record, version, rows, self, writer, faults, history>>

Tiers == 1..2
None == 0            \* no value, no worker or no ticket
Old == 1
Foreign == 2         \* what another machine writes
MaxReads == 3
NoRecord == [ticket |-> None, holder |-> None, writer |-> None,
             isPromotion |-> FALSE, isCleared |-> FALSE]
NoWrite == [ticket |-> None, value |-> None, depth |-> 0]
FreeRow == [lister |-> None, tier |-> 0]
IdleWriter ==
  [waiting |-> NoWrite, batch |-> NoWrite, owes |-> <<FALSE, FALSE>>, call |-> <<"none", "none">>]
Resting(calls, made, answer) ==
  [at |-> "idle", calls |-> calls, made |-> made, answer |-> answer,
   version |-> 0, depth |-> 0, found |-> None, reads |-> 0, older |-> {}]

Init == \E scene \in Scenes :
  /\ memory = (IF scene.isWarm THEN Old ELSE None)
  /\ tier = <<memory, Old>>
  /\ latch = None /\ record = NoRecord /\ version = 0
  /\ rows = [i \in 1..2 * Cardinality(Workers) |-> FreeRow]
  /\ self = [w \in Workers |-> Resting(scene.calls[w], 0, None)]
  /\ writer = [w \in Workers |-> IdleWriter]
  /\ faults = [dead |-> {}, failed |-> 0]
  /\ history = [written |-> {Old}, outdated |-> {}, latest |-> None, heard |-> {},
                hasCleared |-> FALSE, isStale |-> FALSE]

IsAlive(w) == w \in Workers \ faults.dead
MayFault == Cardinality(faults.dead) + faults.failed < Faults
IsLatchFree == ~IsAlive(latch)
Least(set) == CHOOSE i \in set : \A j \in set : i <= j
HasCalls(w) == \E t \in Tiers : writer[w].call[t] # "none"
MustFinish(w) == writer[w].batch # NoWrite /\ ~HasCalls(w)
At(w, at) == IsAlive(w) /\ self[w].at = at
AtTopOfLoop(w) == At(w, "idle") /\ ~MustFinish(w)
Begins(w, call) == AtTopOfLoop(w) /\ self[w].calls # <<>> /\ Head(self[w].calls) = call
Go(w, at) == self' = [self EXCEPT ![w].at = at]
Return(w, answer) == self' = [self EXCEPT ![w] = Resting(Tail(@.calls), @.made + 1, answer)]
\* Unique to the call. It is also the value that a set writes.
Ticket(w) == 10 * w + self[w].made

\* A death, and the recovery of that worker's attachment. Until then it is only slow.
Die(w) ==
  /\ IsAlive(w) /\ MayFault
  /\ self[w].at # "idle" \/ writer[w] # IdleWriter
  /\ faults' = [faults EXCEPT !.dead = @ \cup {w}]
  /\ self' = [self EXCEPT ![w] = [Resting(<<>>, 0, None) EXCEPT !.at = "dead"]]
  /\ writer' = [writer EXCEPT ![w] = IdleWriter]
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, history>>

-----------------------------------------------------------------------------
(* The list of stale tiers.                                                  *)

Row(w, t) == [lister |-> w, tier |-> t]
Owes(w, t) == writer[w].owes[t] \/ writer[w].call[t] = "catch up"
Announced(list, w, t) ==
  LET usable == {i \in DOMAIN list :
                   list[i] = FreeRow \/ (list[i].tier = t /\ ~IsAlive(list[i].lister))}
  IN IF \E i \in DOMAIN list : list[i] = Row(w, t) THEN list
     ELSE [list EXCEPT ![Least(usable)] = Row(w, t)]
Withdrawn(w, t) == [i \in DOMAIN rows |-> IF rows[i] = Row(w, t) THEN FreeRow ELSE rows[i]]
InvalidateTiers(w) ==
  /\ rows' = Announced(Announced(rows, w, 1), w, 2)
  /\ writer' = [writer EXCEPT ![w].owes = <<TRUE, TRUE>>]

-----------------------------------------------------------------------------
(* `set` and `delete`, under the latch.                                      *)

Record(w) ==
  /\ (Begins(w, "set") \/ Begins(w, "delete")) /\ IsLatchFree
  /\ LET value == IF Head(self[w].calls) = "set" THEN Ticket(w) ELSE None IN
     /\ writer' = [writer EXCEPT ![w].waiting = [ticket |-> Ticket(w), value |-> value, depth |-> 2]]
     /\ history' = [history EXCEPT !.written = @ \cup ({value} \ {None}), !.latest = value]
  /\ latch' = w
  /\ record' = [NoRecord EXCEPT !.ticket = Ticket(w), !.holder = w, !.writer = record.writer]
  /\ self' = [self EXCEPT ![w].at = "advance", ![w].older = history.written]
  /\ UNCHANGED <<memory, tier, version, rows, faults>>

Advance(w) ==
  /\ At(w, "advance") /\ version' = version + 1 /\ Go(w, "publish")
  /\ UNCHANGED <<memory, tier, latch, record, rows, writer, faults, history>>

Outdate(w) == history' = [history EXCEPT !.outdated = @ \cup self[w].older]

Publish(w) ==
  /\ At(w, "publish") /\ memory' = writer[w].waiting.value /\ latch' = None
  /\ Outdate(w) /\ Return(w, None)
  /\ UNCHANGED <<tier, record, version, rows, writer, faults>>

-----------------------------------------------------------------------------
(* `get`, which takes the latch only to promote.                             *)

Answer(w, value, older) ==
  Return(w, value) /\ history' = [history EXCEPT !.isStale = @ \/ value \in older]
Hides == record # NoRecord /\ (record.isCleared \/ ~record.isPromotion)
NextTier(w) == IF self[w].depth = 2 THEN Go(w, "recheck")
               ELSE self' = [self EXCEPT ![w].at = "list", ![w].depth = 2]

Hit(w) ==
  /\ Begins(w, "get") /\ memory # None /\ Answer(w, memory, history.outdated)
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, writer, faults>>

\* Memory may just have evicted the key.
Miss(w) ==
  /\ Begins(w, "get") /\ memory' = None
  /\ self' = [self EXCEPT ![w].at = "version", ![w].older = history.outdated]
  /\ UNCHANGED <<tier, latch, record, version, rows, writer, faults, history>>

LoadVersion(w) ==
  /\ At(w, "version")
  /\ self' = [self EXCEPT ![w].at = "record", ![w].version = version, ![w].reads = @ + 1]
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, writer, faults, history>>

LoadRecord(w) ==
  /\ At(w, "record")
  /\ LET own == IF writer[w].waiting # NoWrite THEN writer[w].waiting ELSE writer[w].batch IN
     IF ~Hides THEN self' = [self EXCEPT ![w].at = "list", ![w].depth = 1] /\ UNCHANGED history
     ELSE IF own.ticket = record.ticket /\ ~record.isCleared /\ own.value # None
       THEN Answer(w, own.value, self[w].older)
     ELSE Go(w, "peek") /\ UNCHANGED history
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, writer, faults>>

\* It takes over the row of a dead worker, and so owes the tier a clear.
CheckList(w) ==
  /\ At(w, "list")
  /\ LET t == self[w].depth
         others == {i \in DOMAIN rows : rows[i].tier = t /\ rows[i].lister # w} IN
     /\ IF Owes(w, t) \/ others # {} THEN NextTier(w) ELSE Go(w, "tier")
     /\ IF ~Owes(w, t) /\ others # {} /\ ~IsAlive(rows[Least(others)].lister)
        THEN /\ rows' = [rows EXCEPT ![Least(others)] = Row(w, t)]
             /\ writer' = [writer EXCEPT ![w].owes[t] = TRUE]
        ELSE UNCHANGED <<rows, writer>>
  /\ UNCHANGED <<memory, tier, latch, record, version, faults, history>>

ReadTier(w) ==
  /\ At(w, "tier")
  /\ IF tier[self[w].depth] = None THEN NextTier(w)
     ELSE self' = [self EXCEPT ![w].at = "promote", ![w].found = tier[self[w].depth]]
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, writer, faults, history>>

Promote(w) ==
  /\ At(w, "promote") /\ IsLatchFree /\ version = self[w].version
  /\ memory' = self[w].found /\ latch' = None
  /\ IF self[w].depth = 2 /\ record = NoRecord
     THEN /\ record' = [NoRecord EXCEPT !.ticket = Ticket(w), !.holder = w, !.isPromotion = TRUE]
          /\ writer' = [writer EXCEPT
                          ![w].waiting = [ticket |-> Ticket(w), value |-> memory', depth |-> 1]]
     ELSE UNCHANGED <<record, writer>>
  /\ Answer(w, self[w].found, self[w].older)
  /\ UNCHANGED <<tier, version, rows, faults>>

ReadAgain(w) ==
  /\ At(w, "promote") /\ IsLatchFree /\ version # self[w].version /\ latch' = None
  /\ IF self[w].reads = MaxReads THEN Answer(w, self[w].found, self[w].older)
     ELSE self' = [self EXCEPT ![w].at = "version", ![w].found = None] /\ UNCHANGED history
  /\ UNCHANGED <<memory, tier, record, version, rows, writer, faults>>

Recheck(w) ==
  /\ At(w, "recheck")
  /\ IF version = self[w].version THEN Return(w, None) ELSE Go(w, "peek")
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, writer, faults, history>>

Peek(w) ==
  /\ At(w, "peek") /\ Answer(w, memory, self[w].older)
  /\ UNCHANGED <<memory, tier, latch, record, version, rows, writer, faults>>

-----------------------------------------------------------------------------
(* `clear`, the sweep of a dead worker's records, and news of another        *)
(* machine's write to the lower tier.                                        *)

BeginClear(w) ==
  /\ Begins(w, "clear") /\ InvalidateTiers(w)
  /\ self' = [self EXCEPT ![w].at = "mark", ![w].older = history.written]
  /\ history' = [history EXCEPT !.hasCleared = TRUE]
  /\ UNCHANGED <<memory, tier, latch, record, version, faults>>

MarkCleared(w) ==
  /\ At(w, "mark") /\ IsLatchFree /\ latch' = None
  /\ record' = [record EXCEPT !.isCleared = (record # NoRecord)]
  /\ version' = version + 1 /\ Go(w, "clear")
  /\ UNCHANGED <<memory, tier, rows, writer, faults, history>>

ClearMemory(w) ==
  /\ At(w, "clear") /\ memory' = None /\ Outdate(w) /\ Return(w, None)
  /\ UNCHANGED <<tier, latch, record, version, rows, writer, faults>>

\* A write of another key, which is not modelled, finds the group full.
FindNoRoom(w) ==
  /\ AtTopOfLoop(w) /\ IsLatchFree /\ record.holder \in faults.dead
  /\ InvalidateTiers(w) /\ latch' = None /\ Go(w, "sweep")
  /\ UNCHANGED <<memory, tier, record, version, faults, history>>

Sweep(w) ==
  /\ At(w, "sweep") /\ IsLatchFree /\ latch' = None /\ Go(w, "idle")
  /\ record' = IF IsAlive(record.holder) \/ IsAlive(record.writer) THEN record ELSE NoRecord
  /\ UNCHANGED <<memory, tier, version, rows, writer, faults, history>>

WriteElsewhere(w) ==
  /\ Begins(w, "write elsewhere") /\ tier' = [tier EXCEPT ![2] = Foreign] /\ Return(w, None)
  /\ UNCHANGED <<memory, latch, record, version, rows, writer, faults, history>>

Hear(w) ==
  /\ Begins(w, "hear") /\ tier[2] # Old /\ IsLatchFree /\ latch' = None
  /\ writer' = [writer EXCEPT ![w].owes[1] = TRUE]
  /\ record' = [record EXCEPT !.isCleared = @ \/ record.isPromotion]
  /\ version' = version + 1 /\ Go(w, "evict")
  /\ UNCHANGED <<memory, tier, rows, faults, history>>

Evict(w) ==
  /\ At(w, "evict") /\ memory' = None /\ Return(w, None)
  /\ LET heard == history.heard \cup {w} IN
     history' = [history EXCEPT !.heard = heard,
                                !.outdated = IF Workers \ faults.dead \subseteq heard THEN {Old} ELSE @]
  /\ UNCHANGED <<tier, latch, record, version, rows, writer, faults>>

-----------------------------------------------------------------------------
(* The background writer. In a round each tier catches up on what it is      *)
(* owed, and then stores the batch. With one key, a clear is a deletion.     *)

Verdict(write) ==
  IF write = NoWrite THEN "nothing"
  ELSE IF record = NoRecord THEN "drop"
  ELSE IF (record.isPromotion \/ write.depth = 1) /\ record.ticket # write.ticket THEN "drop"
  ELSE IF IsAlive(record.writer) THEN "wait"
  ELSE IF record.ticket = write.ticket /\ ~record.isCleared THEN "store"
  ELSE "delete"
StoreOrNone(batch, t) == IF t <= batch.depth THEN "store" ELSE "none"

Begin(w) ==
  /\ AtTopOfLoop(w) /\ ~HasCalls(w)
  /\ LET write == writer[w].waiting
         verdict == Verdict(write)
         batch == CASE verdict = "store" -> write
                    [] verdict = "delete" -> [write EXCEPT !.value = None]
                    [] OTHER -> NoWrite IN
     /\ verdict \notin {"nothing", "wait"} \/ \E t \in Tiers : writer[w].owes[t]
     /\ IF write = NoWrite THEN UNCHANGED latch ELSE IsLatchFree /\ latch' = None
     /\ record' = IF batch = NoWrite THEN record ELSE [record EXCEPT !.writer = w]
     /\ writer' = [writer EXCEPT ![w] =
          [waiting |-> IF verdict = "wait" THEN write ELSE NoWrite, batch |-> batch,
           owes |-> <<FALSE, FALSE>>,
           call |-> [t \in Tiers |-> IF @.owes[t] THEN "catch up" ELSE StoreOrNone(batch, t)]]]
  /\ UNCHANGED <<memory, tier, version, rows, self, faults, history>>

CatchUp(w, t) ==
  /\ At(w, "idle") /\ writer[w].call[t] = "catch up"
  /\ tier' = [tier EXCEPT ![t] = None]
  /\ rows' = IF writer[w].owes[t] THEN rows ELSE Withdrawn(w, t)
  /\ writer' = [writer EXCEPT ![w].call[t] = StoreOrNone(writer[w].batch, t)]
  /\ UNCHANGED <<memory, latch, record, version, self, faults, history>>

Store(w, t) ==
  /\ At(w, "idle") /\ writer[w].call[t] = "store"
  /\ tier' = [tier EXCEPT ![t] = writer[w].batch.value]
  /\ writer' = [writer EXCEPT ![w].call[t] = "none"]
  /\ UNCHANGED <<memory, latch, record, version, rows, self, faults, history>>

Fail(w, t) ==
  /\ At(w, "idle") /\ writer[w].call[t] # "none" /\ MayFault
  /\ faults' = [faults EXCEPT !.failed = @ + 1]
  /\ rows' = IF t <= writer[w].batch.depth THEN Announced(rows, w, t) ELSE rows
  /\ writer' = [writer EXCEPT ![w].call[t] = "none", ![w].owes[t] = TRUE]
  /\ UNCHANGED <<memory, tier, latch, record, version, self, history>>

\* A value that was cleared on its way may have landed after the clear.
Finish(w) ==
  /\ At(w, "idle") /\ MustFinish(w) /\ IsLatchFree /\ latch' = None
  /\ LET batch == writer[w].batch
         isLatest == record.ticket = batch.ticket
         undoes(t) == isLatest /\ record.isCleared /\ batch.value # None /\ t <= batch.depth
         undone(list, t) == IF undoes(t) THEN Announced(list, w, t) ELSE list IN
     /\ rows' = undone(undone(rows, 1), 2)
     /\ writer' = [writer EXCEPT ![w].batch = NoWrite,
                                 ![w].owes = [t \in Tiers |-> @[t] \/ undoes(t)]]
     /\ record' = IF isLatest THEN NoRecord ELSE [record EXCEPT !.writer = None]
  /\ UNCHANGED <<memory, tier, version, self, faults, history>>

Runs(w) ==
  \/ Record(w) \/ Advance(w) \/ Publish(w)
  \/ Hit(w) \/ Miss(w) \/ LoadVersion(w) \/ LoadRecord(w) \/ CheckList(w) \/ ReadTier(w)
  \/ Promote(w) \/ ReadAgain(w) \/ Recheck(w) \/ Peek(w)
  \/ BeginClear(w) \/ MarkCleared(w) \/ ClearMemory(w) \/ Sweep(w)
  \/ WriteElsewhere(w) \/ Hear(w) \/ Evict(w)
  \/ Begin(w) \/ Finish(w) \/ \E t \in Tiers : CatchUp(w, t) \/ Store(w, t)
Next == \E w \in Workers : Runs(w) \/ FindNoRoom(w) \/ Die(w) \/ \E t \in Tiers : Fail(w, t)
Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
Living == Workers \ faults.dead
IsAtRest(w) ==
  /\ self[w].at = "idle" /\ writer[w] = IdleWriter
  /\ self[w].calls = <<>> \/ (Head(self[w].calls) = "hear" /\ tier[2] = Old)

\* No `get` gives a value that was replaced, deleted or cleared before it began.
NeverStale == ~history.isStale

\* Nor could any other: such a value is not in memory, and a tier that has it is not read.
OutOfReach ==
  /\ memory \notin history.outdated
  /\ \A t \in Tiers : tier[t] \in history.outdated =>
       \/ Hides
       \/ \E i \in DOMAIN rows : rows[i].tier = t
       \/ \A w \in Living : Owes(w, t)

\* With no fault and no clear, the latest set ends up in both tiers.
LatestLands ==
  (/\ faults = [dead |-> {}, failed |-> 0] /\ ~history.hasCleared
   /\ history.latest # None /\ \A w \in Workers : IsAtRest(w))
  => tier = <<history.latest, history.latest>>

\* Whoever dies, the others can go on until every call has returned, every queue is empty, and they
\* hide nothing.
NeverStuck ==
  (\A w \in Living : ~ENABLED Runs(w)) =>
    \A w \in Living : /\ IsAtRest(w) /\ w \notin {latch, record.holder, record.writer}
                      /\ \A i \in DOMAIN rows : rows[i].lister # w
=============================================================================
