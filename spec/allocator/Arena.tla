------------------------------- MODULE Arena -------------------------------
(* Bump allocation across blocks, and their release all at once:            *)
(* src/kernel/allocator/arena/bump_allocator.ts. Block.tla shows that a     *)
(* bump and a recycling are atomic, and Pool.tla that taking and giving a   *)
(* block are, so each is one action here. Every allocation is of one unit.  *)
EXTENDS Integers, TLC
CONSTANTS Workers, BlockCount, BlockUnits, Deaths
VARIABLES used,     \* per block: the units that its cursor has handed out
          held,     \* blocks 1 .. held are taken from the pool, and the last is being filled
          pending,  \* a release has been asked for, and is not finished
          inside,   \* the readers, alive or dead
          known,    \* per worker: the block that it last found being filled
          call,     \* per worker: the call that it is in, and whether it has the latch
          deaths,
          late      \* history: whose allocation began when the pending release was already due
vars == <<used, held, pending, inside, known, call, deaths, late>>

None == 0
Stale == -1  \* a known block that has since been recycled: its cursor has another generation

\* `body` is what the call does under the latch, once any release that is due is finished.
Call(pc, body, hasLatch) == [pc |-> pc, body |-> body, hasLatch |-> hasLatch]
Idle == Call("idle", "unlatch", FALSE)
At(w, pc) == call[w].pc = pc
Become(w, c) == call' = [call EXCEPT ![w] = c]
Goto(w, pc) == call' = [call EXCEPT ![w].pc = pc]
Done(w) == Become(w, Call("unlatch", "unlatch", TRUE))
IsLatched == \E w \in Workers : call[w].hasLatch
IsDue == pending /\ inside = {}
HasRoom(block) == block > 0 /\ used[block] < BlockUnits

Init == /\ used = [b \in 1 .. BlockCount |-> 0] /\ held = 0
        /\ pending = FALSE /\ inside = {}
        /\ known = [w \in Workers |-> None]
        /\ call = [w \in Workers |-> Idle]
        /\ deaths = 0 /\ late = {}

\* A step that changes only its worker's call.
Local == UNCHANGED <<used, held, pending, inside, known, deaths, late>>

-----------------------------------------------------------------------------
(* An allocation first tries the block that it knows, with no latch.        *)

LoadPending(w) ==
  /\ At(w, "idle")
  /\ Become(w, Call(IF ~pending /\ known[w] # None THEN "bump" ELSE "latch", "allocate", FALSE))
  /\ late' = IF IsDue THEN late \cup {w} ELSE late
  /\ UNCHANGED <<used, held, pending, inside, known, deaths>>

Bump(w) ==
  /\ At(w, "bump") /\ HasRoom(known[w]) /\ Become(w, Idle)
  /\ used' = [used EXCEPT ![known[w]] = @ + 1]
  /\ UNCHANGED <<held, pending, inside, known, deaths, late>>

Refuse(w) == At(w, "bump") /\ ~HasRoom(known[w]) /\ Goto(w, "latch") /\ Local

-----------------------------------------------------------------------------
(* Whoever takes the latch first finishes a release that is due.            *)

\* The last is that of `stats`, which only reads.
Bodies == {"enter", "release", "unlatch"}

Latch(w) ==
  /\ ~IsLatched /\ Local
  /\ \/ At(w, "idle") /\ \E body \in Bodies : Become(w, Call("check", body, TRUE))
     \/ call[w].pc \in {"latch", "try"} /\ Become(w, Call("check", call[w].body, TRUE))

\* LockTimeoutError. A call that has not begun with a load gives up in no step at all.
GiveUp(w) ==
  /\ At(w, "latch") /\ IsLatched /\ Become(w, Idle) /\ late' = late \ {w}
  /\ UNCHANGED <<used, held, pending, inside, known, deaths>>

\* Under the latch readers can only leave, so the scan of their slots counts as one step.
Check(w) == At(w, "check") /\ Goto(w, IF IsDue THEN "sweep" ELSE call[w].body) /\ Local

Recycle(w) ==
  /\ At(w, "sweep") /\ held > 0 /\ Goto(w, "give")
  /\ used' = [used EXCEPT ![held] = 0]
  /\ known' = [v \in Workers |-> IF known[v] = held THEN Stale ELSE known[v]]
  /\ UNCHANGED <<held, pending, inside, deaths, late>>

Give(w) ==
  /\ At(w, "give") /\ Goto(w, "sweep") /\ held' = held - 1
  /\ UNCHANGED <<used, pending, inside, known, deaths, late>>

Finish(w) ==
  /\ At(w, "sweep") /\ held = 0 /\ Goto(w, call[w].body)
  /\ pending' = FALSE /\ late' = {}
  /\ UNCHANGED <<used, held, inside, known, deaths>>

Unlatch(w) == At(w, "unlatch") /\ Become(w, Idle) /\ Local

-----------------------------------------------------------------------------
(* The bodies.                                                              *)

Take(w) ==
  /\ At(w, "allocate") /\ ~HasRoom(held) /\ held < BlockCount /\ Goto(w, "fill")
  /\ held' = held + 1
  /\ UNCHANGED <<used, pending, inside, known, deaths, late>>

Fill(w) ==
  /\ call[w].pc \in {"allocate", "fill"} /\ HasRoom(held) /\ Done(w)
  /\ used' = [used EXCEPT ![held] = @ + 1] /\ known' = [known EXCEPT ![w] = held]
  /\ UNCHANGED <<held, pending, inside, deaths, late>>

RunOut(w) ==
  /\ At(w, "allocate") /\ ~HasRoom(held) /\ held = BlockCount /\ Done(w)
  /\ known' = [known EXCEPT ![w] = held]
  /\ UNCHANGED <<used, held, pending, inside, deaths, late>>

Enter(w) ==
  /\ At(w, "enter") /\ ~pending /\ Done(w) /\ inside' = inside \cup {w}
  /\ UNCHANGED <<used, held, pending, known, deaths, late>>

\* So new readers cannot put a release off for ever.
TurnAway(w) == At(w, "enter") /\ pending /\ Done(w) /\ Local

Request(w) ==
  /\ At(w, "release") /\ Become(w, Call("check", "unlatch", TRUE)) /\ pending' = TRUE
  /\ UNCHANGED <<used, held, inside, known, deaths, late>>

-----------------------------------------------------------------------------
(* Leaving never waits. If the latch is held, its next holder releases.     *)

Depart(w) ==
  /\ Goto(w, "left") /\ inside' = inside \ {w}
  /\ UNCHANGED <<used, held, pending, known, deaths, late>>

Leave(w) == At(w, "idle") /\ w \in inside /\ Depart(w)
Look(w) == At(w, "left") /\ Goto(w, IF pending THEN "try" ELSE "idle") /\ Local
PassOver(w) == At(w, "try") /\ IsLatched /\ Become(w, Idle) /\ Local

-----------------------------------------------------------------------------
(* A recoverer frees the dead worker's latch, leaves in its name, and then  *)
(* takes its place.                                                         *)

Crash(w) ==
  /\ deaths < Deaths /\ deaths' = deaths + 1
  /\ call[w].pc \notin {"dead", "settled"} /\ (call[w].hasLatch \/ w \in inside)
  /\ Become(w, Call("dead", "unlatch", call[w].hasLatch))
  /\ known' = [known EXCEPT ![w] = None] /\ late' = late \ {w}
  /\ UNCHANGED <<used, held, pending, inside>>

Settle(w) == At(w, "dead") /\ Become(w, Call("settled", "unlatch", FALSE)) /\ Local
Recover(w) == At(w, "settled") /\ Depart(w)

-----------------------------------------------------------------------------
GoOn(w) == \/ Bump(w) \/ Refuse(w) \/ Check(w) \/ Recycle(w) \/ Give(w) \/ Finish(w) \/ Unlatch(w)
           \/ Take(w) \/ Fill(w) \/ RunOut(w) \/ Enter(w) \/ TurnAway(w) \/ Request(w)
           \/ Look(w) \/ PassOver(w) \/ Settle(w) \/ Recover(w)
Next == \E w \in Workers :
  LoadPending(w) \/ Latch(w) \/ GiveUp(w) \/ Leave(w) \/ GoOn(w) \/ Crash(w)
Spec == Init /\ [][Next]_vars
Symmetry == Permutations(Workers)

\* Calls go on and end, readers leave, and the dead are recovered.
FairSpec == Spec /\ \A w \in Workers : WF_vars(GoOn(w)) /\ SF_vars(Latch(w)) /\ SF_vars(Leave(w))

-----------------------------------------------------------------------------
\* Nothing is handed out from a block that is in the pool, so its next life overlaps nothing.
FreeIsEmpty == \A b \in held + 1 .. BlockCount : used[b] = 0

NoReleaseUnderReader == [][\A b \in 1 .. BlockCount : used'[b] < used[b] => inside = {}]_vars

\* A release that was put off takes nothing that is asked for after its last reader has left.
LaterIsKept == \A w \in late : call[w].pc \notin {"bump", "allocate", "fill"}

ReleaseEnds == pending ~> ~pending /\ held = 0
=============================================================================
