----------------------------- MODULE Lifecycle -----------------------------
(* How processes open, create and leave one named structure. The name is a  *)
(* path, which leads to a file or to none. Each file has locks, which       *)
(* the system drops when their holder dies: the gate, which is exclusive,   *)
(* and the members' lock, which is shared. Each action is one system call,  *)
(* and a process may die between any two.                                   *)
(* The code is src/sharing/processes/named_file.ts.                         *)
EXTENDS Naturals, FiniteSets, TLC
CONSTANTS Processes,
          Starts,   \* how many opens and sweeps may begin, in all
          Deaths    \* how many processes may die
VARIABLES linked,   \* the file that the path leads to, or None
          content,  \* per file: "empty", "partial" or "whole"
          gate,     \* the processes that hold the gate of the file that they have open
          members,  \* the processes that share the members' lock of that file
          mapped,   \* the processes that have that file mapped, which a third lock shows
          file,     \* per process: the file that it has open, or None
          pc,       \* per process: its next step
          late,     \* history: the openers that reached a gate whose file had no member
          starts, deaths
vars == <<linked, content, gate, members, mapped, file, pc, late, starts, deaths>>

None == 0
\* A file that has no name, and that nobody has open, is gone. So these are enough.
Files == 1 .. Cardinality(Processes) + 1
Unused == {f \in Files : f # linked /\ \A p \in Processes : file[p] # f}
Lowest(set) == CHOOSE f \in set : \A other \in set : f <= other

Others(p, holders) == {q \in holders \ {p} : file[q] = file[p]}
IsLinked(p) == linked = file[p]
Goto(p, step) == pc' = [pc EXCEPT ![p] = step]

Init ==
  /\ linked = None /\ content = [f \in Files |-> "empty"]
  /\ gate = {} /\ members = {} /\ mapped = {} /\ late = {}
  /\ file = [p \in Processes |-> None] /\ pc = [p \in Processes |-> "idle"]
  /\ starts = 0 /\ deaths = 0

\* The end of a descriptor, by a call or by a death, drops its locks.
Drop(p, step) ==
  /\ gate' = gate \ {p} /\ members' = members \ {p} /\ late' = late \ {p}
  /\ mapped' = mapped \ {p}
  /\ file' = [file EXCEPT ![p] = None]
  /\ Goto(p, step)

\* A dead thread's mapping would keep the file's memory, so it is emptied too, unless it is in use.
Unlink(p) ==
  /\ linked' = None
  /\ content' = IF \E q \in mapped : file[q] = file[p] THEN content
                ELSE [content EXCEPT ![file[p]] = "empty"]

-----------------------------------------------------------------------------
(* Opening. *)

Start(p) ==
  /\ pc[p] = "idle" /\ starts < Starts
  /\ starts' = starts + 1 /\ Goto(p, "open")
  /\ UNCHANGED <<linked, content, gate, members, file, late, mapped, deaths>>

OpenFile(p) ==
  /\ pc[p] = "open"
  /\ linked' = IF linked = None THEN Lowest(Unused) ELSE linked
  /\ content' = IF linked = None THEN [content EXCEPT ![linked'] = "empty"] ELSE content
  /\ file' = [file EXCEPT ![p] = linked'] /\ Goto(p, "enter")
  /\ UNCHANGED <<gate, members, late, mapped, starts, deaths>>

EnterGate(p) ==
  /\ pc[p] = "enter" /\ Others(p, gate) = {}
  /\ gate' = gate \cup {p} /\ Goto(p, "check")
  /\ late' = IF Others(p, members) = {} THEN late \cup {p} ELSE late
  /\ UNCHANGED <<linked, content, members, file, mapped, starts, deaths>>

CheckLink(p) ==
  /\ pc[p] = "check"
  /\ Goto(p, IF IsLinked(p) THEN "look" ELSE "retry")
  /\ UNCHANGED <<linked, content, gate, members, file, late, mapped, starts, deaths>>

\* With no member, nobody else can change the file, so its size is read in the same step.
LookForMembers(p) ==
  /\ pc[p] = "look"
  /\ Goto(p, IF Others(p, members) # {} THEN "join"
             ELSE IF content[file[p]] = "empty" THEN "reserve" ELSE "discard")
  /\ UNCHANGED <<linked, content, gate, members, file, late, mapped, starts, deaths>>

Discard(p) ==
  /\ pc[p] = "discard"
  /\ Unlink(p) /\ Goto(p, "retry")
  /\ UNCHANGED <<gate, members, file, late, mapped, starts, deaths>>

Retry(p) ==
  /\ pc[p] = "retry" /\ Drop(p, "open")
  /\ UNCHANGED <<linked, content, starts, deaths>>

Reserve(p) ==
  /\ pc[p] = "reserve"
  /\ content' = [content EXCEPT ![file[p]] = "partial"] /\ Goto(p, "format")
  /\ UNCHANGED <<linked, gate, members, file, late, mapped, starts, deaths>>

Format(p) ==
  /\ pc[p] = "format"
  /\ content' = [content EXCEPT ![file[p]] = "whole"] /\ Goto(p, "join")
  /\ late' = late \ {p}
  /\ UNCHANGED <<linked, gate, members, file, mapped, starts, deaths>>

\* There is no room, or an option is wrong. It leaves as any other does.
FailToCreate(p) ==
  /\ pc[p] \in {"reserve", "format"} /\ Goto(p, "resign")
  /\ UNCHANGED <<linked, content, gate, members, file, late, mapped, starts, deaths>>

Join(p) ==
  /\ pc[p] = "join"
  /\ members' = members \cup {p} /\ mapped' = mapped \cup {p} /\ Goto(p, "admit")
  /\ UNCHANGED <<linked, content, gate, file, late, starts, deaths>>

LeaveGate(p) ==
  /\ pc[p] = "admit"
  /\ gate' = gate \ {p} /\ Goto(p, "using")
  /\ UNCHANGED <<linked, content, members, file, late, mapped, starts, deaths>>

-----------------------------------------------------------------------------
(* Leaving. A sweep, by the creator of another name, takes the same steps.  *)

Unmap(p) ==
  /\ pc[p] = "using"
  /\ mapped' = mapped \ {p} /\ Goto(p, "resign")
  /\ UNCHANGED <<linked, content, gate, members, file, late, starts, deaths>>

\* A process that exits resigns with its mapping in place, and may use that until it has ended.
Resign(p) ==
  /\ pc[p] \in {"using", "resign"}
  /\ members' = members \ {p} /\ Goto(p, "reenter")
  /\ UNCHANGED <<linked, content, gate, file, late, mapped, starts, deaths>>

Sweep(p) ==
  /\ pc[p] = "idle" /\ starts < Starts /\ linked # None
  /\ starts' = starts + 1
  /\ file' = [file EXCEPT ![p] = linked] /\ Goto(p, "reenter")
  /\ UNCHANGED <<linked, content, gate, members, late, mapped, deaths>>

ReenterGate(p) ==
  /\ pc[p] = "reenter" /\ Others(p, gate) = {}
  /\ gate' = gate \cup {p} /\ Goto(p, "last")
  /\ UNCHANGED <<linked, content, members, file, late, mapped, starts, deaths>>

CheckLast(p) ==
  /\ pc[p] = "last"
  /\ Goto(p, IF Others(p, members) = {} /\ IsLinked(p) THEN "remove" ELSE "close")
  /\ UNCHANGED <<linked, content, gate, members, file, late, mapped, starts, deaths>>

Remove(p) ==
  /\ pc[p] = "remove"
  /\ Unlink(p) /\ Goto(p, "close")
  /\ UNCHANGED <<gate, members, file, late, mapped, starts, deaths>>

CloseFile(p) ==
  /\ pc[p] = "close" /\ Drop(p, "idle")
  /\ UNCHANGED <<linked, content, starts, deaths>>

Die(p) ==
  /\ pc[p] # "idle" /\ deaths < Deaths
  /\ deaths' = deaths + 1 /\ Drop(p, "idle")
  /\ UNCHANGED <<linked, content, starts>>

Proceed(p) ==
  \/ OpenFile(p) \/ EnterGate(p) \/ CheckLink(p) \/ LookForMembers(p) \/ Discard(p) \/ Retry(p)
  \/ Reserve(p) \/ Format(p) \/ Join(p) \/ LeaveGate(p)
  \/ Unmap(p) \/ Resign(p) \/ ReenterGate(p) \/ CheckLast(p) \/ Remove(p) \/ CloseFile(p)

Next == \E p \in Processes : Start(p) \/ Sweep(p) \/ Proceed(p) \/ FailToCreate(p) \/ Die(p)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ \A p \in Processes : WF_vars(Proceed(p))
Symmetry == Permutations(Processes)

-----------------------------------------------------------------------------
Users == {p \in Processes : pc[p] = "using"}

\* All who use the name have one structure, which the next opener will find too.
OneStructure == \A p \in Users : file[p] = linked
\* Nobody uses what a creator left half-made.
OnlyWhole == \A p \in Users : content[file[p]] = "whole"
\* No file is emptied under a live mapping, whose next access would be a SIGBUS.
StaysBacked == \A p \in mapped : content[file[p]] = "whole"
\* Whoever comes after the last member has gone uses only what it has made itself.
StartsEmpty == Users \cap late = {}
\* Unless somebody died, the last to leave takes the file along.
NothingLeft == (deaths = 0 /\ \A p \in Processes : pc[p] = "idle") => linked = None
\* No death leaves another waiting.
Finishes == \A p \in Processes : pc[p] # "idle" ~> pc[p] = "idle"
=============================================================================
