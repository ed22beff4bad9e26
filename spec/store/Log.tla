--------------------------------- MODULE Log ---------------------------------
(* How a flush becomes one append and one sync, and what a crash then keeps. *)
(* The code is src/storage/store: shared/changed_keys.ts, access/requests.ts,*)
(* background/flusher.ts and log_writer.ts, and log/.                        *)
(*                                                                           *)
(* A writer notes its keys, and writes to the memstore. For a flush,         *)
(* maintenance pauses writes, reads those keys into a record, lets writes go *)
(* on, and appends. The log serves only the oldest generation in memory, and *)
(* the commit of that generation's file replaces it: Folder.tla has that.    *)
(*                                                                           *)
(* Each worker makes one transaction on keys of its own, and then flushes.   *)
(* A crash is no action: the properties speak of all that one could leave.   *)
EXTENDS Naturals, Sequences
VARIABLES active, flushed,  \* the generation that takes writes; the first that is in no file
          memstore,         \* per generation: the keys that are written
          changed,          \* per generation: the keys that are noted
          taken, synced,    \* per generation: counts of groups
          paused,
          call,             \* per worker
          maintenance,
          files, log        \* the disk: keys, and a sequence of records
vars == <<active, flushed, memstore, changed, taken, synced, paused, call, maintenance, files, log>>

KeysOf == [a |-> {"a1", "a2"}, b |-> {"b"}]
Workers == DOMAIN KeysOf
Generations == 0..1
Inside == {w \in Workers : call[w].at \in {"check", "note", "commit"}}
Resting == [at |-> "idle", awaited |-> {}, left |-> {}, record |-> {}]

Init == /\ active = 0 /\ flushed = 0 /\ paused = FALSE /\ maintenance = Resting
        /\ memstore = [g \in Generations |-> {}] /\ changed = memstore
        /\ taken = [g \in Generations |-> 0] /\ synced = taken
        /\ call = [w \in Workers |-> [at |-> "outside", generation |-> 0, groups |-> 0, owed |-> {}]]
        /\ files = {} /\ log = <<>>

Freeze == /\ active = 0 /\ active' = 1
          /\ UNCHANGED <<flushed, memstore, changed, taken, synced, paused, call, maintenance, files, log>>

------------------------------------------------------------------------------
At(w, step) == call[w].at = step
Step(w, next) ==
  /\ call' = [call EXCEPT ![w] = next]
  /\ maintenance' = [maintenance EXCEPT !.awaited = @ \cap Inside']
  /\ UNCHANGED <<active, flushed, taken, synced, paused, files, log>>
Look(w, next) == Step(w, next) /\ UNCHANGED <<memstore, changed>>
To(w, at) == [call[w] EXCEPT !.at = at]

EnterToWrite(w) == At(w, "outside") /\ Look(w, [To(w, "check") EXCEPT !.generation = active])

CheckPause(w) == At(w, "check") /\ Look(w, To(w, IF paused THEN "outside" ELSE "note"))

NoteKey(w) == /\ At(w, "note") /\ Step(w, To(w, "commit")) /\ UNCHANGED memstore
              /\ changed' = [changed EXCEPT ![call[w].generation] = @ \cup KeysOf[w]]

Commit(w) == /\ At(w, "commit") /\ Step(w, To(w, "written")) /\ UNCHANGED changed
             /\ memstore' = [memstore EXCEPT ![call[w].generation] = @ \cup KeysOf[w]]

(* A flush owes all that is written by now, and waits for the last generation that is marked.  *)
(* A writer marks it as it notes its keys, and so before it has written.                       *)
LoadKeys(w) ==
  /\ At(w, "written")
  /\ LET g == IF changed[1] \cup memstore[1] = {} THEN 0 ELSE 1 IN
     Look(w, [at |-> "groups", generation |-> g, owed |-> memstore[0] \cup memstore[1],
              groups |-> IF changed[g] = {} THEN 0 ELSE 1])

LoadGroups(w) ==
  At(w, "groups") /\ Look(w, [To(w, "waiting") EXCEPT !.groups = @ + taken[call[w].generation]])

IsMet(c) == flushed > c.generation \/ (flushed = c.generation /\ synced[c.generation] >= c.groups)

EndFlush(w) == IsMet(call[w]) /\ At(w, "waiting") /\ Look(w, To(w, "flushed"))

------------------------------------------------------------------------------
Advance(from, next) ==
  maintenance.at = from /\ maintenance' = next /\ UNCHANGED <<active, memstore, call>>
Then(at) == [maintenance EXCEPT !.at = at]
IsWanted == \E w \in Workers : call[w].at = "waiting" /\ ~IsMet(call[w])

(* The generation may have been frozen since maintenance chose to append. *)
Pause == /\ Advance("idle", Then("paused")) /\ IsWanted /\ taken[flushed] < 2 /\ paused' = TRUE
         /\ UNCHANGED <<flushed, changed, taken, synced, files, log>>

BeginDrain == /\ Advance("paused", [Then("drain") EXCEPT !.awaited = Inside])
              /\ UNCHANGED <<flushed, changed, taken, synced, paused, files, log>>

EndDrain == /\ maintenance.awaited = {}
            /\ Advance("drain", [Then("collect") EXCEPT !.left = changed[flushed]])
            /\ UNCHANGED <<flushed, changed, taken, synced, paused, files, log>>

ReadKey == /\ maintenance.left # {}
           /\ LET k == CHOOSE k \in maintenance.left : TRUE IN
              Advance("collect", [maintenance EXCEPT !.left = @ \ {k},
                                                     !.record = @ \cup ({k} \cap memstore[flushed])])
           /\ UNCHANGED <<flushed, changed, taken, synced, paused, files, log>>

TakeGroup == /\ Advance("collect", Then("taken")) /\ maintenance.left = {}
             /\ taken' = [taken EXCEPT ![flushed] = @ + 1]
             /\ UNCHANGED <<flushed, changed, synced, paused, files, log>>

ClearKeys == /\ Advance("taken", Then("cleared")) /\ paused' = FALSE
             /\ changed' = [changed EXCEPT ![flushed] = {}]
             /\ UNCHANGED <<flushed, taken, synced, files, log>>

AppendRecord == /\ Advance("cleared", [Resting EXCEPT !.at = "appended"])
                /\ log' = Append(log, [keys |-> maintenance.record, isSynced |-> FALSE])
                /\ UNCHANGED <<flushed, changed, taken, synced, paused, files>>

SyncLog == /\ Advance("appended", Then("synced"))
           /\ log' = [log EXCEPT ![Len(log)].isSynced = TRUE]
           /\ UNCHANGED <<flushed, changed, taken, synced, paused, files>>

(* No later sync makes up for one that failed: the system may have dropped the pages. *)
FailAppend == /\ Advance("appended", Then("torn"))
              /\ UNCHANGED <<flushed, changed, taken, synced, paused, files, log>>

Acknowledge == /\ Advance("synced", Resting) /\ synced' = [synced EXCEPT ![flushed] = taken[flushed]]
               /\ UNCHANGED <<flushed, changed, taken, paused, files, log>>

(* After the grace period of Switch.tla. One commit adds the file, and names an empty log. *)
WriteFile == /\ (Advance("idle", Resting) \/ Advance("torn", Resting)) /\ flushed < active
             /\ \A w \in Inside : call[w].generation > flushed
             /\ files' = files \cup memstore[flushed] /\ log' = <<>> /\ flushed' = flushed + 1
             /\ UNCHANGED <<changed, taken, synced, paused>>

(* The next generation, which would take over from here, is beyond the model. *)
Rest == (maintenance.at = "torn" \/ \A w \in Workers : call[w].at \in {"waiting", "flushed"}) /\ UNCHANGED vars

Next == \/ Freeze \/ Pause \/ BeginDrain \/ EndDrain \/ ReadKey \/ TakeGroup \/ ClearKeys
        \/ AppendRecord \/ SyncLog \/ FailAppend \/ Acknowledge \/ WriteFile \/ Rest
        \/ \E w \in Workers : \/ EnterToWrite(w) \/ CheckPause(w) \/ NoteKey(w) \/ Commit(w)
                              \/ LoadKeys(w) \/ LoadGroups(w) \/ EndFlush(w)
Spec == Init /\ [][Next]_vars

(* What `open` may find: a record that is not synced may be torn, and ends the replay. *)
Replayed(count) == files \cup UNION {log[i].keys : i \in 1..count}
Recoveries == {Replayed(count) : count \in {n \in 0..Len(log) : n = Len(log) \/ ~log[n + 1].isSynced}}

FlushKeepsItsWord ==
  \A w \in Workers : call[w].at = "flushed" => \A found \in Recoveries : call[w].owed \subseteq found

NoPartSurvives ==
  \A w \in Workers, found \in Recoveries : KeysOf[w] \cap found \in {{}, KeysOf[w]}

(* So a bad record that another follows is damage, and never the work of a crash. *)
OnlyTheTailTears == \A i \in 1..(Len(log) - 1) : log[i].isSynced
==============================================================================
