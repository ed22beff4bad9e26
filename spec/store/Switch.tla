------------------------------- MODULE Switch -------------------------------
(* How workers read and write one key of a store while its memstores are     *)
(* switched, flushed and released, and its files are compacted and removed.  *)
(* The code is src/storage/store: shared/control.ts, access/layers.ts and    *)
(* writer.ts, and background/. Folder.tla has the disk, and crashes.         *)
(*                                                                           *)
(* Writes go to the memstore of the active generation. There are two maps,   *)
(* used in turn. Maintenance publishes versions: which files hold all the    *)
(* generations below some number. A worker is "inside" for one operation,    *)
(* and takes no lock. Before maintenance relies on a change, it waits for    *)
(* all who were inside when it was made: a grace period.                     *)
(*                                                                           *)
(* An action is one atomic access, or one call of a map, which is            *)
(* linearizable. A value is its write's place in the order that is claimed:  *)
(* by generation, then by time. Zero is no value.                            *)
EXTENDS Naturals, Sequences, FiniteSets, TLC
CONSTANTS Workers, Operations, Generations, Writes, Compactions
VARIABLES active, released, \* the generation that takes writes; the first whose map is in use
          maps,             \* the value in each of the two maps
          marks,            \* whether each has had a write: a read skips one that has not
          version,
          fileSets,         \* a version's set of files is the one of its parity
          disk,             \* the value in each file that exists
          call,             \* per worker: its operation, and what it has loaded
          maintenance,
          awaited,          \* per worker, and for maintenance: whom it still waits for
          history           \* the writes made, the latest returned, and the compactions
vars == <<active, released, maps, marks, version, fileSets, disk, call, maintenance, awaited, history>>

Maintenance == "maintenance"
Max(S) == CHOOSE x \in S \cup {0} : \A y \in S : y <= x
Range(s) == {s[i] : i \in DOMAIN s}
FileSet == fileSets[version % 2]
NoFileSet == [flushed |-> 0, files |-> <<>>]
Outside == [at |-> "outside", op |-> "", active |-> 0, version |-> 0, fileSet |-> NoFileSet,
            next |-> 0, floor |-> 0, found |-> 0, sealed |-> 0]
Inside == {w \in Workers : call[w].at \notin {"outside", "sealing"}}

Init == /\ active = 0 /\ released = 0 /\ maps = [i \in 0..1 |-> 0]
        /\ marks = [i \in 0..1 |-> FALSE]
        /\ version = 0 /\ fileSets = [i \in 0..1 |-> NoFileSet] /\ disk = <<>>
        /\ call = [w \in Workers |-> Outside] /\ maintenance = "idle"
        /\ awaited = [w \in Workers \cup {Maintenance} |-> {}]
        /\ history = [written |-> {}, returned |-> 0, compactions |-> 0]

(* By a writer whose map is full, or by maintenance when a flush is due. *)
Switch == /\ active = released /\ active < Generations
          /\ active' = active + 1
          /\ UNCHANGED <<released, maps, marks, version, fileSets, disk, call, maintenance, awaited, history>>

------------------------------------------------------------------------------
Step(w, next) == /\ call' = [call EXCEPT ![w] = next]
                 /\ UNCHANGED <<active, released, marks, version, fileSets, disk, maintenance>>
Look(w, next) == Step(w, next) /\ UNCHANGED <<maps, awaited, history>>
(* A worker remembers its last seal from one operation to the next. *)
Afresh(w) == [Outside EXCEPT !.sealed = call[w].sealed]
Without(w) == [v \in DOMAIN awaited |-> awaited[v] \ {w}]

Enter(w, op) ==
  /\ call[w].at = "outside"
  /\ Look(w, [Afresh(w) EXCEPT !.at = "entered", !.op = op, !.floor = history.returned])

LoadActive(w) ==
  /\ call[w].at = "entered"
  /\ Look(w, [call[w] EXCEPT !.at = IF call[w].op = "set" THEN "put" ELSE "version",
                             !.active = active, !.next = active])

LoadVersion(w) ==
  /\ call[w].at = "version"
  /\ Look(w, [call[w] EXCEPT !.at = "fileSet", !.version = version])

(* An update or a delete reads what lies under the active map, so that must hold still. *)
MustSeal(c) == c.op = "update" /\ c.sealed # c.active /\ c.fileSet.flushed # c.active

ReadFileSet(w) ==
  /\ call[w].at = "fileSet"
  /\ LET c == [call[w] EXCEPT !.fileSet = fileSets[call[w].version % 2]]
     IN Look(w, [c EXCEPT !.at = IF MustSeal(c) THEN "unsealed" ELSE "maps"])

(* It waits outside, where nobody waits for it. *)
BeginSeal(w) ==
  /\ call[w].at = "unsealed"
  /\ awaited' = [Without(w) EXCEPT ![w] = Inside \ {w}]
  /\ Step(w, [Outside EXCEPT !.at = "sealing", !.op = "update", !.sealed = call[w].active])
  /\ UNCHANGED <<maps, history>>

EndSeal(w) ==
  /\ call[w].at = "sealing" /\ awaited[w] = {}
  /\ Look(w, [call[w] EXCEPT !.at = "entered"])

Found(c, value) == [c EXCEPT !.at = IF c.op = "get" THEN "done" ELSE "put", !.found = value]

ReadMap(w) ==
  /\ call[w].at = "maps"
  /\ LET c == call[w] IN
     Look(w, IF marks[c.next % 2] /\ maps[c.next % 2] # 0 THEN Found(c, maps[c.next % 2])
             ELSE IF c.next <= c.fileSet.flushed THEN [c EXCEPT !.at = "files"]
             ELSE [c EXCEPT !.next = @ - 1])

Newest(files) == IF files = <<>> \/ files[1] \notin DOMAIN disk THEN 0 ELSE disk[files[1]]

ReadFiles(w) ==
  /\ call[w].at = "files"
  /\ Look(w, Found(call[w], Newest(call[w].fileSet.files)))

(* A writer that finds the mark goes on to its put. *)
Mark(w) ==
  /\ call[w].at = "put" /\ ~marks[call[w].active % 2]
  /\ marks' = [marks EXCEPT ![call[w].active % 2] = TRUE]
  /\ UNCHANGED <<active, released, maps, version, fileSets, disk, call, maintenance, awaited, history>>

(* An update commits only if the active map still has what it saw there. *)
Unchanged(c) == c.op = "set" \/ maps[c.active % 2] \in {0, c.found}

Put(w) ==
  /\ call[w].at = "put" /\ marks[call[w].active % 2]
  /\ LET c == call[w]
         value == c.active * (Writes + 1) + Cardinality(history.written) + 1
     IN IF Cardinality(history.written) < Writes /\ Unchanged(c)
          THEN /\ maps' = [maps EXCEPT ![c.active % 2] = value]
               /\ history' = [history EXCEPT !.written =
                                @ \cup {[value |-> value, op |-> c.op, over |-> c.found]}]
               /\ Step(w, [Afresh(w) EXCEPT !.at = "done", !.found = value, !.floor = c.floor])
               /\ UNCHANGED awaited
          ELSE Look(w, [Afresh(w) EXCEPT !.at = "done"])

Leave(w) ==
  /\ call[w].at = "done"
  /\ history' = [history EXCEPT !.returned = Max({@, call[w].found})]
  /\ awaited' = Without(w)
  /\ Step(w, Afresh(w)) /\ UNCHANGED maps

------------------------------------------------------------------------------
Turn(from, to) == maintenance = from /\ maintenance' = to /\ UNCHANGED <<active, call>>
Advance(from, to) == Turn(from, to) /\ UNCHANGED marks
BeginGrace == awaited' = [awaited EXCEPT ![Maintenance] = Inside]
GraceIsOver == awaited[Maintenance] = {}
NewFile == version + 1
AddFile(value) == disk' = [f \in DOMAIN disk \cup {NewFile} |-> IF f = NewFile THEN value ELSE disk[f]]
WriteFileSet(fileSet) == fileSets' = [fileSets EXCEPT ![(version + 1) % 2] = fileSet]

AwaitWriters ==
  /\ Advance("idle", "frozen") /\ released < active /\ BeginGrace
  /\ UNCHANGED <<released, maps, version, fileSets, disk, history>>

Flush ==
  /\ Advance("frozen", "written") /\ GraceIsOver
  /\ IF maps[released % 2] = 0
       THEN WriteFileSet([FileSet EXCEPT !.flushed = @ + 1]) /\ UNCHANGED disk
       ELSE /\ AddFile(maps[released % 2])
            /\ WriteFileSet([flushed |-> released + 1, files |-> <<NewFile>> \o FileSet.files])
  /\ UNCHANGED <<released, maps, version, awaited, history>>

Compact ==
  /\ Advance("idle", "written") /\ FileSet.files # <<>> /\ history.compactions < Compactions
  /\ AddFile(Newest(FileSet.files)) /\ WriteFileSet([FileSet EXCEPT !.files = <<NewFile>>])
  /\ history' = [history EXCEPT !.compactions = @ + 1]
  /\ UNCHANGED <<released, maps, version, awaited>>

Publish ==
  /\ Advance("written", "published") /\ version' = version + 1 /\ BeginGrace
  /\ UNCHANGED <<released, maps, fileSets, disk, history>>

(* Empties the map that was flushed, and removes the files that were compacted. *)
Reclaim ==
  /\ Advance("published", IF released < FileSet.flushed THEN "reclaimed" ELSE "idle") /\ GraceIsOver
  /\ maps' = IF released < FileSet.flushed THEN [maps EXCEPT ![released % 2] = 0] ELSE maps
  /\ disk' = [f \in Range(FileSet.files) |-> disk[f]]
  /\ UNCHANGED <<released, version, fileSets, awaited, history>>

(* Before the release, after which a writer may mark the map again. *)
Unmark ==
  /\ Turn("reclaimed", "unmarked") /\ marks' = [marks EXCEPT ![(FileSet.flushed - 1) % 2] = FALSE]
  /\ UNCHANGED <<released, maps, version, fileSets, disk, awaited, history>>

Release ==
  /\ Advance("unmarked", "idle") /\ released' = FileSet.flushed
  /\ UNCHANGED <<maps, version, fileSets, disk, awaited, history>>

------------------------------------------------------------------------------
Work(w) == \/ LoadActive(w) \/ LoadVersion(w) \/ ReadFileSet(w) \/ BeginSeal(w) \/ EndSeal(w)
           \/ ReadMap(w) \/ ReadFiles(w) \/ Mark(w) \/ Put(w) \/ Leave(w)
Maintain == AwaitWriters \/ Flush \/ Compact \/ Publish \/ Reclaim \/ Unmark \/ Release
Next == Switch \/ Maintain \/ \E w \in Workers : Work(w) \/ \E op \in Operations : Enter(w, op)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ WF_vars(Maintain) /\ \A w \in Workers : WF_vars(Work(w))
Symmetry == Permutations(Workers)
(* Keeps a model of two workers small enough to be replayed. *)
OneSetsOneUpdates == call["a"].op # "update" /\ call["b"].op # "set"

Values == {write.value : write \in history.written}

(* No operation goes back before one that had returned when it began. *)
NewestWins == \A w \in Workers : call[w].at = "done" => call[w].found >= call[w].floor

(* An update replaces the very value that it read. *)
NoLostUpdate == \A write \in history.written :
                  write.op = "update" => write.over = Max({v \in Values : v < write.value})

(* A version has every write to the generations that it covers. *)
FlushedIsWhole == Newest(FileSet.files) = Max({v \in Values : v < FileSet.flushed * (Writes + 1)})

FilesOutliveReaders == \A w \in Inside : Range(call[w].fileSet.files) \subseteq DOMAIN disk

(* So a writer that waits for room gets it, however busy the readers are.    *)
FrozenIsReleased == (released < active) ~> (released = active)
==============================================================================
