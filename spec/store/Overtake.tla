------------------------------ MODULE Overtake ------------------------------
(* One write beside one transaction, on one key, while a switch of memstores *)
(* comes between them. The code is access/writer.ts, in src/storage/store.   *)
(*                                                                           *)
(* A transaction does not wait for a writer that enters after its drain. If  *)
(* it has ended when that looks at the lock, the write goes ahead, and must  *)
(* not go into an earlier generation. Transaction.tla has the rest.          *)
EXTENDS Naturals
VARIABLES active, maps,
          writer, generation, \* its next step, and what it has loaded
          holder, read        \* the transaction's next step, and what it has read
vars == <<active, maps, writer, generation, holder, read>>

Init == /\ active = 0 /\ maps = [g \in 0..1 |-> "none"]
        /\ writer = "outside" /\ generation = 0 /\ holder = "idle" /\ read = "none"

Newest == IF maps[1] = "none" THEN maps[0] ELSE maps[1]
IsLocked == holder \in {"locked", "commit"}
IsInside == writer \in {"check", "reload", "put"}

Freeze == active = 0 /\ active' = 1 /\ UNCHANGED <<maps, writer, generation, holder, read>>

Write(from, to) == writer = from /\ writer' = to /\ UNCHANGED <<active, holder, read>>

EnterToWrite == Write("outside", "check") /\ generation' = active /\ UNCHANGED maps

CheckLock == Write("check", IF IsLocked THEN "outside" ELSE "reload") /\ UNCHANGED <<maps, generation>>

ReloadActive == Write("reload", "put") /\ generation' = active /\ UNCHANGED maps

PutValue == Write("put", "done") /\ maps' = [maps EXCEPT ![generation] = "write"] /\ UNCHANGED generation

Hold(from, to) == holder = from /\ holder' = to /\ UNCHANGED <<active, writer, generation>>

Lock == Hold("idle", "locked") /\ UNCHANGED <<maps, read>>

EndDrain == Hold("locked", "commit") /\ ~IsInside /\ read' = Newest /\ UNCHANGED maps

Commit == Hold("commit", "done") /\ maps' = [maps EXCEPT ![active] = "transaction"] /\ UNCHANGED read

Next == Freeze \/ EnterToWrite \/ CheckLock \/ ReloadActive \/ PutValue \/ Lock \/ EndDrain \/ Commit
Spec == Init /\ [][Next]_vars

(* Either the transaction has read the write, or the write lies over it. *)
NoHiddenWrite == writer = "done" => (read = "write" \/ Newest = "write")
=============================================================================
