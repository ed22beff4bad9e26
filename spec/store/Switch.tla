------------------------------- MODULE Switch -------------------------------
(* How workers read and write one key of a store while its memstores are     *)
(* switched, flushed and released, and its files are compacted and removed.  *)
(* The code is src/store/control.ts, layers.ts and keeper.ts. Folder.tla     *)
(* has the disk, and crashes.                                                *)
(*                                                                           *)
(* Writes go to the memstore of the active generation. There are two maps,   *)
(* used in turn. The keeper publishes editions: which files hold all the     *)
(* generations below some number. A worker is "inside" for one operation,    *)
(* and takes no lock. Before the keeper relies on a change, it waits for     *)
(* all who were inside when it was made: a grace period.                     *)
(*                                                                           *)
(* An action is one atomic access, or one call of a map, which is            *)
(* linearizable. A value is its write's place in the order that is claimed:  *)
(* by generation, then by time. Zero is no value.                            *)
EXTENDS Naturals, Sequences, FiniteSets, TLC
CONSTANTS Workers, Operations, Generations, Writes, Compactions
VARIABLES active, released, \* the generation that takes writes; the first whose map is in use
          maps,             \* the value in each of the two maps
          edition, tables,  \* an edition's table is the one of its parity
          disk,             \* the value in each file that exists
          call,             \* per worker: its operation, and what it has loaded
          keeper,
          awaited,          \* per worker, and for the keeper: whom it still waits for
          history           \* the writes made, the latest returned, and the compactions
vars == <<active, released, maps, edition, tables, disk, call, keeper, awaited, history>>

Keeper == "keeper"
Max(S) == CHOOSE x \in S \cup {0} : \A y \in S : y <= x
Range(s) == {s[i] : i \in DOMAIN s}
Table == tables[edition % 2]
NoTable == [flushed |-> 0, files |-> <<>>]
Outside == [at |-> "outside", op |-> "", active |-> 0, edition |-> 0, table |-> NoTable,
            next |-> 0, floor |-> 0, found |-> 0, sealed |-> 0]
Inside == {w \in Workers : call[w].at \notin {"outside", "sealing"}}

Init == /\ active = 0 /\ released = 0 /\ maps = [i \in 0..1 |-> 0]
        /\ edition = 0 /\ tables = [i \in 0..1 |-> NoTable] /\ disk = <<>>
        /\ call = [w \in Workers |-> Outside] /\ keeper = "idle"
        /\ awaited = [w \in Workers \cup {Keeper} |-> {}]
        /\ history = [written |-> {}, returned |-> 0, compactions |-> 0]

(* By a writer whose map is full, or by the keeper when a flush is due. *)
Switch == /\ active = released /\ active < Generations
          /\ active' = active + 1
          /\ UNCHANGED <<released, maps, edition, tables, disk, call, keeper, awaited, history>>

------------------------------------------------------------------------------
Step(w, next) == /\ call' = [call EXCEPT ![w] = next]
                 /\ UNCHANGED <<active, released, edition, tables, disk, keeper>>
Look(w, next) == Step(w, next) /\ UNCHANGED <<maps, awaited, history>>
Without(w) == [v \in DOMAIN awaited |-> awaited[v] \ {w}]

Enter(w, op) ==
  /\ call[w].at = "outside"
  /\ Look(w, [Outside EXCEPT !.at = "entered", !.op = op, !.floor = history.returned])

LoadActive(w) ==
  /\ call[w].at = "entered"
  /\ Look(w, [call[w] EXCEPT !.at = IF call[w].op = "set" THEN "put" ELSE "edition",
                             !.active = active, !.next = active])

LoadEdition(w) ==
  /\ call[w].at = "edition"
  /\ Look(w, [call[w] EXCEPT !.at = "table", !.edition = edition])

(* An update or a delete reads what lies under the active map, so that must hold still. *)
MustSeal(c) == c.op = "update" /\ c.sealed # c.active /\ c.table.flushed # c.active

ReadTable(w) ==
  /\ call[w].at = "table"
  /\ LET c == [call[w] EXCEPT !.table = tables[call[w].edition % 2]]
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
     Look(w, IF maps[c.next % 2] # 0 THEN Found(c, maps[c.next % 2])
             ELSE IF c.next <= c.table.flushed THEN [c EXCEPT !.at = "files"]
             ELSE [c EXCEPT !.next = @ - 1])

Newest(files) == IF files = <<>> \/ files[1] \notin DOMAIN disk THEN 0 ELSE disk[files[1]]

ReadFiles(w) ==
  /\ call[w].at = "files"
  /\ Look(w, Found(call[w], Newest(call[w].table.files)))

(* An update commits only if the active map still has what it saw there. *)
Unchanged(c) == c.op = "set" \/ maps[c.active % 2] \in {0, c.found}

Put(w) ==
  /\ call[w].at = "put"
  /\ LET c == call[w]
         value == c.active * (Writes + 1) + Cardinality(history.written) + 1
     IN IF Cardinality(history.written) < Writes /\ Unchanged(c)
          THEN /\ maps' = [maps EXCEPT ![c.active % 2] = value]
               /\ history' = [history EXCEPT !.written =
                                @ \cup {[value |-> value, op |-> c.op, over |-> c.found]}]
               /\ Step(w, [Outside EXCEPT !.at = "done", !.found = value, !.floor = c.floor])
               /\ UNCHANGED awaited
          ELSE Look(w, [Outside EXCEPT !.at = "done"])

Leave(w) ==
  /\ call[w].at = "done"
  /\ history' = [history EXCEPT !.returned = Max({@, call[w].found})]
  /\ awaited' = Without(w)
  /\ Step(w, Outside) /\ UNCHANGED maps

------------------------------------------------------------------------------
Keep(from, to) == keeper = from /\ keeper' = to /\ UNCHANGED <<active, call>>
BeginGrace == awaited' = [awaited EXCEPT ![Keeper] = Inside]
GraceIsOver == awaited[Keeper] = {}
NewFile == edition + 1
AddFile(value) == disk' = [f \in DOMAIN disk \cup {NewFile} |-> IF f = NewFile THEN value ELSE disk[f]]
WriteTable(table) == tables' = [tables EXCEPT ![(edition + 1) % 2] = table]

AwaitWriters ==
  /\ Keep("idle", "frozen") /\ released < active /\ BeginGrace
  /\ UNCHANGED <<released, maps, edition, tables, disk, history>>

Flush ==
  /\ Keep("frozen", "written") /\ GraceIsOver
  /\ IF maps[released % 2] = 0
       THEN WriteTable([Table EXCEPT !.flushed = @ + 1]) /\ UNCHANGED disk
       ELSE /\ AddFile(maps[released % 2])
            /\ WriteTable([flushed |-> released + 1, files |-> <<NewFile>> \o Table.files])
  /\ UNCHANGED <<released, maps, edition, awaited, history>>

Compact ==
  /\ Keep("idle", "written") /\ Table.files # <<>> /\ history.compactions < Compactions
  /\ AddFile(Newest(Table.files)) /\ WriteTable([Table EXCEPT !.files = <<NewFile>>])
  /\ history' = [history EXCEPT !.compactions = @ + 1]
  /\ UNCHANGED <<released, maps, edition, awaited>>

Publish ==
  /\ Keep("written", "published") /\ edition' = edition + 1 /\ BeginGrace
  /\ UNCHANGED <<released, maps, tables, disk, history>>

(* Empties the map that was flushed, and removes the files that were compacted. *)
Reclaim ==
  /\ Keep("published", "reclaimed") /\ GraceIsOver
  /\ maps' = IF released < Table.flushed THEN [maps EXCEPT ![released % 2] = 0] ELSE maps
  /\ disk' = [f \in Range(Table.files) |-> disk[f]]
  /\ UNCHANGED <<released, edition, tables, awaited, history>>

Release ==
  /\ Keep("reclaimed", "idle") /\ released' = Table.flushed
  /\ UNCHANGED <<maps, edition, tables, disk, awaited, history>>

------------------------------------------------------------------------------
Work(w) == \/ LoadActive(w) \/ LoadEdition(w) \/ ReadTable(w) \/ BeginSeal(w) \/ EndSeal(w)
           \/ ReadMap(w) \/ ReadFiles(w) \/ Put(w) \/ Leave(w)
Housekeep == AwaitWriters \/ Flush \/ Compact \/ Publish \/ Reclaim \/ Release
Next == Switch \/ Housekeep \/ \E w \in Workers : Work(w) \/ \E op \in Operations : Enter(w, op)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ WF_vars(Housekeep) /\ \A w \in Workers : WF_vars(Work(w))
Symmetry == Permutations(Workers)

Values == {write.value : write \in history.written}

(* No operation goes back before one that had returned when it began. *)
NewestWins == \A w \in Workers : call[w].at = "done" => call[w].found >= call[w].floor

(* An update replaces the very value that it read. *)
NoLostUpdate == \A write \in history.written :
                  write.op = "update" => write.over = Max({v \in Values : v < write.value})

(* An edition has every write to the generations that it covers. *)
FlushedIsWhole == Newest(Table.files) = Max({v \in Values : v < Table.flushed * (Writes + 1)})

FilesOutliveReaders == \A w \in Inside : Range(call[w].table.files) \subseteq DOMAIN disk

(* So a writer that waits for room gets it, however busy the readers are. *)
FrozenIsReleased == (released < active) ~> (released = active)
==============================================================================
