----------------------------- MODULE Transaction -----------------------------
(* How a transaction is one step for every reader and writer of single keys. *)
(* The code is src/storage/store: access/writer.ts, shared/write_lock.ts and *)
(* commits.ts, and memstore/stored_form.ts.                                  *)
(*                                                                           *)
(* A transaction takes the write lock and waits for the writers that are     *)
(* inside. A writer enters and then looks at the lock, so one sees the other.*)
(* Each of its writes is an intent, which holds the new value and the old.   *)
(* One store makes them all count. If that never comes, because the map is   *)
(* full or the worker has died, nothing is undone: the memstore takes no     *)
(* more transactions. Switch.tla has how a memstore becomes a file.          *)
EXTENDS Naturals
CONSTANTS Workers, Writes, Faults
VARIABLES lock,     \* its holder, or Free
          commits,  \* odd from the start of a commit, and then that commit's id
          memstore, files,
          call,     \* per worker: its operation, and what it has loaded
          truth,    \* history: each key's value, changed at the commit points
          spent     \* history: the writes and the faults so far
vars == <<lock, commits, memstore, files, call, truth, spent>>

Keys == {"x", "y"}
Free == "free"
None == 0
Plain(value) == [id |-> 0, new |-> value, old |-> None]
Idle == [at |-> "idle", key |-> "x", value |-> 0, entry |-> Plain(None), read |-> 0, id |-> 0,
         left |-> {}, awaited |-> {}, true |-> {}, isInside |-> FALSE, isDead |-> FALSE]

Init == /\ lock = Free /\ commits = 0
        /\ memstore = [k \in Keys |-> Plain(None)] /\ files = [k \in Keys |-> 1]
        /\ call = [w \in Workers |-> Idle] /\ truth = files
        /\ spent = [writes |-> 0, faults |-> 0]

Resolved(entry) == IF entry.id # 0 /\ entry.id = commits THEN entry.old ELSE entry.new
OrFiles(k, value) == IF value = None THEN files[k] ELSE value
Visible == [k \in Keys |-> OrFiles(k, Resolved(memstore[k]))]
Writing == {w \in Workers : call[w].isInside}

At(w, step) == call[w].at = step /\ ~call[w].isDead
(* Also notes what a running read may return, and who need be waited for no longer. *)
Go(w, next) ==
  call' = [v \in Workers |->
             LET c == IF v = w THEN next ELSE call[v] IN
             [c EXCEPT !.true = IF c.at = "resolve" THEN @ \cup {truth'[c.key]} ELSE @,
                       !.awaited = IF next.isInside THEN @ ELSE @ \ {w}]]
Look(w, next) == UNCHANGED <<lock, commits, memstore, files, truth, spent>> /\ Go(w, next)
NewValue == spent.writes + 2
SpendWrite == spent.writes < Writes /\ spent' = [spent EXCEPT !.writes = @ + 1]
SpendFault == spent.faults < Faults /\ spent' = [spent EXCEPT !.faults = @ + 1]

------------------------------------------------------------------------------
FindEntry(w, k) ==
  At(w, "idle") /\ Look(w, [Idle EXCEPT !.at = "resolve", !.key = k, !.entry = memstore[k]])

Resolve(w) ==
  /\ At(w, "resolve")
  /\ Look(w, [call[w] EXCEPT !.at = "found", !.read = OrFiles(call[w].key, Resolved(call[w].entry))])

Return(w) == At(w, "found") /\ Look(w, Idle)

------------------------------------------------------------------------------
EnterToWrite(w) ==
  /\ At(w, "idle") /\ SpendWrite /\ UNCHANGED <<lock, commits, memstore, files, truth>>
  /\ Go(w, [Idle EXCEPT !.at = "check", !.value = NewValue, !.isInside = TRUE])

(* One that is locked out leaves, and makes its write under the lock, as a transaction does. *)
CheckLock(w) ==
  At(w, "check") /\ Look(w, IF lock = Free THEN [call[w] EXCEPT !.at = "put"] ELSE Idle)

PutValue(w) ==
  /\ At(w, "put") /\ UNCHANGED <<lock, commits, files, spent>>
  /\ memstore' = [memstore EXCEPT !["x"] = Plain(call[w].value)]
  /\ truth' = [truth EXCEPT !["x"] = call[w].value]
  /\ Go(w, Idle)

------------------------------------------------------------------------------
(* The transaction reads x, and writes both keys. *)
Lock(w) ==
  /\ At(w, "idle") /\ lock = Free /\ lock' = w /\ SpendWrite
  /\ UNCHANGED <<commits, memstore, files, truth>>
  /\ Go(w, [Idle EXCEPT !.at = "locked", !.value = NewValue])

BeginDrain(w) == At(w, "locked") /\ Look(w, [call[w] EXCEPT !.at = "drain", !.awaited = Writing])

(* The callback runs. *)
EndDrain(w) ==
  /\ At(w, "drain") /\ call[w].awaited = {}
  /\ Look(w, [call[w] EXCEPT !.at = "begin", !.read = Visible["x"]])

BeginCommit(w) ==
  /\ At(w, "begin") /\ commits % 2 = 0 /\ commits' = commits + 1
  /\ UNCHANGED <<lock, memstore, files, truth, spent>>
  /\ Go(w, [call[w] EXCEPT !.at = "intents", !.id = commits', !.left = Keys, !.isInside = TRUE])

PutIntent(w, k) ==
  /\ At(w, "intents") /\ k \in call[w].left /\ UNCHANGED <<lock, commits, files, truth, spent>>
  /\ memstore' = [memstore EXCEPT ![k] = [id |-> call[w].id, new |-> call[w].value, old |-> Resolved(@)]]
  /\ Go(w, [call[w] EXCEPT !.left = @ \ {k}])

Commit(w) ==
  /\ At(w, "intents") /\ call[w].left = {} /\ commits' = call[w].id + 1
  /\ truth' = [k \in Keys |-> call[w].value] /\ UNCHANGED <<lock, memstore, files, spent>>
  /\ Go(w, [Idle EXCEPT !.at = "unlock"])

(* The map is full, or an exception comes. *)
Abort(w) ==
  /\ At(w, "intents") /\ SpendFault /\ UNCHANGED <<lock, commits, memstore, files, truth>>
  /\ Go(w, [Idle EXCEPT !.at = "unlock"])

Unlock(w) ==
  /\ At(w, "unlock") /\ lock' = Free /\ UNCHANGED <<commits, memstore, files, truth, spent>>
  /\ Go(w, Idle)

------------------------------------------------------------------------------
Die(w) ==
  /\ lock = w /\ ~call[w].isDead /\ SpendFault /\ UNCHANGED <<lock, commits, memstore, files, truth>>
  /\ Go(w, [call[w] EXCEPT !.isDead = TRUE])

Recover(w) ==
  /\ call[w].isDead /\ lock' = Free /\ UNCHANGED <<commits, memstore, files, truth, spent>>
  /\ Go(w, Idle)

(* After the grace periods of Switch.tla. *)
ReplaceMemstore ==
  /\ Writing = {} /\ \A w \in Workers : call[w].at # "resolve"
  /\ files' = Visible /\ memstore' = [k \in Keys |-> Plain(None)] /\ commits' = 0
  /\ UNCHANGED <<lock, call, truth, spent>>

Next == \/ ReplaceMemstore
        \/ \E w \in Workers :
             \/ Resolve(w) \/ Return(w) \/ EnterToWrite(w) \/ CheckLock(w) \/ PutValue(w)
             \/ Lock(w) \/ BeginDrain(w) \/ EndDrain(w) \/ BeginCommit(w) \/ Commit(w)
             \/ Abort(w) \/ Unlock(w) \/ Die(w) \/ Recover(w)
             \/ \E k \in Keys : FindEntry(w, k) \/ PutIntent(w, k)
Spec == Init /\ [][Next]_vars

(* At every step, the store holds all of each transaction that has committed, and none of any other. *)
AllOrNothing == Visible = truth

(* A read returns what its key had at some moment of the call. *)
ReadsAreTrue == \A w \in Workers : call[w].at = "found" => call[w].read \in call[w].true

(* What a transaction has read is still so when it commits. *)
Serializable == \A w \in Workers : call[w].at \in {"begin", "intents"} => call[w].read = truth["x"]
==============================================================================
