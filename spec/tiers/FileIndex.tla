----------------------------- MODULE FileIndex -----------------------------
(* One key of a FileTier, whose entry is in two pieces. A writer changes the *)
(* file and the directory under a latch. A reader takes none, and checks     *)
(* what it finds. It drops an entry that it could not use, unless a writer   *)
(* may have been the cause.                                                  *)
EXTENDS Naturals, FiniteSets
CONSTANTS Workers,  \* 1..n
          Calls,    \* how many there are, in all
          Deaths

VARIABLES file,     \* the value that each piece's cell has a part of
          listed,   \* shared: whether the directory has each piece
          changes,  \* shared: the directory's count of them
          latch,    \* shared
          isSound,  \* shared: no writer is at work, or was cut short
          self,     \* per worker
          dead,
          history
vars == <<file, listed, changes, latch, isSound, self, dead, history>>

Pieces == 1..2
None == 0
Old == 1
Resting(answer) ==
  [at |-> "idle", answer |-> answer, value |-> None, piece |-> 1, changes |-> 0, older |-> {},
   isDiscard |-> FALSE]

Init ==
  /\ \E value \in {None, Old} : file = <<value, value>> /\ listed = <<value = Old, value = Old>>
  /\ changes = 0 /\ latch = None /\ isSound = TRUE /\ dead = {}
  /\ self = [w \in Workers |-> Resting(None)]
  /\ history = [calls |-> 0, written |-> {Old}, outdated |-> {}, latest |-> None, isStale |-> FALSE]

At(w, at) == w \notin dead /\ self[w].at = at
Go(w, at) == self' = [self EXCEPT ![w].at = at]
Return(w, answer) == self' = [self EXCEPT ![w] = Resting(answer)]
MayCall(w) == At(w, "idle") /\ history.calls < Calls

\* A death, and the recovery of that worker's attachment.
Die(w) ==
  /\ latch = w /\ Cardinality(dead) < Deaths
  /\ dead' = dead \cup {w} /\ latch' = None /\ Return(w, None)
  /\ UNCHANGED <<file, listed, changes, isSound, history>>

-----------------------------------------------------------------------------
(* A write of a value, or of None to delete.                                 *)

\* Where a writer goes for a piece. A deletion ends at the first that is missing.
StartOf(value, piece, directory) ==
  IF piece \notin Pieces THEN "unlock"
  ELSE IF value = None THEN (IF directory[piece] THEN "write" ELSE "unlock")
  ELSE IF directory[piece] THEN "remove" ELSE "write"
NextPiece(w) ==
  self' = [self EXCEPT ![w].at = StartOf(self[w].value, self[w].piece + 1, listed),
                       ![w].piece = @ + 1]

Lock(w) ==
  /\ MayCall(w) /\ latch = None /\ latch' = w /\ isSound' = FALSE
  /\ \E value \in {None, 10 + history.calls} :
     /\ self' = [self EXCEPT ![w] = [Resting(None) EXCEPT
                   !.at = IF isSound THEN StartOf(value, 1, listed) ELSE "scan",
                   !.value = value, !.older = history.written]]
     /\ history' = [history EXCEPT !.calls = @ + 1, !.latest = value,
                                   !.written = @ \cup ({value} \ {None})]
  /\ UNCHANGED <<file, listed, changes, dead>>

Scan(w) ==
  /\ At(w, "scan") /\ listed' = [p \in Pieces |-> file[p] # None]
  /\ changes' = changes + 1
  /\ Go(w, IF self[w].isDiscard THEN "unlock" ELSE StartOf(self[w].value, 1, listed'))
  /\ UNCHANGED <<file, latch, isSound, dead, history>>

Remove(w) ==
  /\ At(w, "remove") /\ listed' = [listed EXCEPT ![self[w].piece] = FALSE]
  /\ changes' = changes + 1
  /\ IF self[w].value = None THEN NextPiece(w) ELSE Go(w, "write")
  /\ UNCHANGED <<file, latch, isSound, dead, history>>

WriteCell(w) ==
  /\ At(w, "write") /\ file' = [file EXCEPT ![self[w].piece] = self[w].value]
  /\ Go(w, IF self[w].value = None THEN "remove" ELSE "add")
  /\ UNCHANGED <<listed, changes, latch, isSound, dead, history>>

Add(w) ==
  /\ At(w, "add") /\ listed' = [listed EXCEPT ![self[w].piece] = TRUE] /\ changes' = changes + 1
  /\ NextPiece(w)
  /\ UNCHANGED <<file, latch, isSound, dead, history>>

Unlock(w) ==
  /\ At(w, "unlock") /\ isSound' = TRUE /\ latch' = None /\ Return(w, None)
  /\ history' = [history EXCEPT !.outdated = @ \cup self[w].older]
  /\ UNCHANGED <<file, listed, changes, dead>>

-----------------------------------------------------------------------------
(* A read. The checksum refuses an entry whose pieces are of two values.     *)

LoadChanges(w) ==
  /\ MayCall(w) /\ history' = [history EXCEPT !.calls = @ + 1]
  /\ self' = [self EXCEPT ![w] = [Resting(None) EXCEPT
                !.at = "find", !.changes = changes, !.older = history.outdated]]
  /\ UNCHANGED <<file, listed, changes, latch, isSound, dead>>

Find(w) ==
  /\ At(w, "find")
  /\ IF listed[self[w].piece] THEN Go(w, "read")
     ELSE IF self[w].piece = 1 THEN Return(w, None) ELSE Go(w, "discard")
  /\ UNCHANGED <<file, listed, changes, latch, isSound, dead, history>>

ReadCell(w) ==
  /\ At(w, "read")
  /\ LET found == file[self[w].piece] IN
     IF self[w].piece = 2 /\ found = self[w].value
     THEN Return(w, found) /\ history' = [history EXCEPT !.isStale = @ \/ found \in self[w].older]
     ELSE /\ IF self[w].piece = 2 \/ found = None THEN Go(w, "discard")
             ELSE self' = [self EXCEPT ![w].at = "find", ![w].piece = 2, ![w].value = found]
          /\ UNCHANGED history
  /\ UNCHANGED <<file, listed, changes, latch, isSound, dead>>

Discard(w) ==
  /\ At(w, "discard")
  /\ IF latch # None THEN Return(w, None) /\ UNCHANGED <<latch, isSound>>
     ELSE /\ latch' = w /\ isSound' = FALSE
          /\ self' = [self EXCEPT ![w] = [Resting(None) EXCEPT
                        !.isDiscard = TRUE,
                        !.at = IF ~isSound THEN "scan"
                               ELSE IF changes # self[w].changes THEN "unlock"
                               ELSE StartOf(None, 1, listed)]]
  /\ UNCHANGED <<file, listed, changes, dead, history>>

Next == \E w \in Workers :
  \/ Lock(w) \/ Scan(w) \/ Remove(w) \/ WriteCell(w) \/ Add(w) \/ Unlock(w)
  \/ LoadChanges(w) \/ Find(w) \/ ReadCell(w) \/ Discard(w) \/ Die(w)
Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
\* No read gives a value that was replaced or deleted before it began, and no scan could find one.
NeverComesBack == ~history.isStale /\ file[1] \notin history.outdated

\* With no death, the latest value that was set is there, whatever the readers have found.
NothingLost ==
  (dead = {} /\ latch = None /\ history.latest # None) =>
    file = <<history.latest, history.latest>> /\ listed = <<TRUE, TRUE>>
=============================================================================
