-------------------------------- MODULE Exit --------------------------------
(* How a thread that exits flushes a store, while other workers still write. *)
(* The code is session.ts and access/writer.ts, in src/storage/store.        *)
(*                                                                           *)
(* An exit must not wait for anybody if there is nothing to flush: a dead    *)
(* reader would hold it up. So it sets the status and then loads the mark of *)
(* a first write, and a writer sets the mark and then loads the status. One  *)
(* of the two sees the other. There is one memstore: Switch.tla has the rest.*)
CONSTANTS Workers
VARIABLES exiting, marked, \* the two shared words
          memstore, disk,  \* the workers whose writes each holds
          writer,          \* per worker: its next step
          exit,            \* the next step of the thread that exits
          awaited          \* whom the flush still waits for
vars == <<exiting, marked, memstore, disk, writer, exit, awaited>>

Init == /\ exiting = FALSE /\ marked = FALSE /\ memstore = {} /\ disk = {}
        /\ writer = [w \in Workers |-> "mark"] /\ exit = "running" /\ awaited = {}

Write(w, from, to) == /\ writer[w] = from /\ writer' = [writer EXCEPT ![w] = to]
                      /\ UNCHANGED <<exiting, disk, exit>>

Mark(w) == Write(w, "mark", "status") /\ marked' = TRUE /\ UNCHANGED <<memstore, awaited>>

LoadStatus(w) == /\ Write(w, "status", IF exiting THEN "refused" ELSE "put")
                 /\ awaited' = IF exiting THEN awaited \ {w} ELSE awaited
                 /\ UNCHANGED <<marked, memstore>>

Put(w) == /\ Write(w, "put", "returned") /\ memstore' = memstore \cup {w}
          /\ awaited' = awaited \ {w} /\ UNCHANGED marked

Leave(from, to) == exit = from /\ exit' = to /\ UNCHANGED <<marked, memstore, writer>>

BeginExit == Leave("running", "mark") /\ exiting' = TRUE /\ UNCHANGED <<disk, awaited>>

LoadMark == /\ Leave("mark", IF marked THEN "writers" ELSE "ended")
            /\ UNCHANGED <<exiting, disk, awaited>>

AwaitWriters == /\ Leave("writers", "flush") /\ UNCHANGED <<exiting, disk>>
                /\ awaited' = {w \in Workers : writer[w] \in {"status", "put"}}

Flush == /\ Leave("flush", "ended") /\ awaited = {} /\ disk' = memstore
         /\ UNCHANGED <<exiting, awaited>>

Ended == exit = "ended" /\ UNCHANGED vars

Next == \/ BeginExit \/ LoadMark \/ AwaitWriters \/ Flush \/ Ended
        \/ \E w \in Workers : Mark(w) \/ LoadStatus(w) \/ Put(w)
Spec == Init /\ [][Next]_vars

(* Once the exit has ended, every write that has returned, or ever will, is on disk. *)
KeptOrRefused == exit = "ended" => \A w \in Workers : writer[w] = "returned" => w \in disk
=============================================================================
