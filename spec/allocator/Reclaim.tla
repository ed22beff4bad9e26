------------------------------ MODULE Reclaim ------------------------------
(* When a cell may be reused: cells.ts and reclamation/, in                 *)
(* src/kernel/allocator. The structure is one link, which writers point at  *)
(* new cells and readers follow. Each action is one atomic access, or one   *)
(* stretch under a latch. Heap.tla shows that allocating and freeing are    *)
(* atomic.                                                                  *)
EXTENDS Naturals, Sequences, FiniteSets, TLC
CONSTANTS Writers, Readers, Collectors,  \* sets of slots, from 1: a worker may be in several
          Mortal,                        \* the workers that may crash
          Cells, None,
          Epochs                         \* the epoch counts modulo this: 2^31 in the code
VARIABLES link,       \* the published cell
          free,       \* the free cells, in the order that they are handed out
          epoch,
          limbo,      \* per slot: the open list, the sealed list, and the epoch of its sealing
          fresh,      \* per worker: a cell that it has allocated, and not yet published
          announced,  \* per worker: the epoch that it is inside
          pin,        \* per worker
          call        \* per worker: the call that it is in, and the limbo that it has latched
vars == <<link, free, epoch, limbo, fresh, announced, pin, call>>

Workers == Writers \cup Readers \cup Collectors
Medic == Cardinality(Workers) + 1   \* the slot of whoever recovers the dead
Slots == 1 .. Medic
Elements(seq) == {seq[i] : i \in DOMAIN seq}
Age(e) == (epoch + Epochs - e) % Epochs

Idle == [pc |-> "idle", cell |-> None, epoch |-> None, seen |-> None,
         slot |-> 0, latch |-> 0, held |-> {}]
At(w, pc) == call[w].pc = pc
Goto(w, pc) == call' = [call EXCEPT ![w].pc = pc]
Become(w, c) == call' = [call EXCEPT ![w] = c]
IsLatched(slot) == \E w \in Workers : call[w].latch = slot

\* Slots are scanned from the last to the first. Only readers have anything in theirs.
NextReader(slot) ==
  CHOOSE r \in Readers \cup {0} : r < slot /\ \A other \in Readers : other < slot => other <= r

InOrder == CHOOSE s \in [1 .. Cardinality(Cells) -> Cells] : Elements(s) = Cells

Init == /\ link = Head(InOrder) /\ free = Tail(InOrder)
        /\ epoch = 0
        /\ limbo = [s \in Slots |-> [open |-> <<>>, sealed |-> <<>>, at |-> None]]
        /\ fresh = [w \in Workers |-> None]
        /\ announced = [w \in Workers |-> None]
        /\ pin = [w \in Workers |-> None]
        /\ call = [w \in Workers |-> Idle]

-----------------------------------------------------------------------------
(* A reader follows the link inside an epoch, and may pin what it finds.    *)

LoadEpoch(w) ==
  /\ w \in Readers /\ At(w, "idle")
  /\ Become(w, [Idle EXCEPT !.pc = "enter", !.epoch = epoch])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

\* The epoch may have moved on since it was loaded: the announcement is then stale.
Enter(w) ==
  /\ At(w, "enter") /\ Become(w, [Idle EXCEPT !.pc = "follow"])
  /\ announced' = [announced EXCEPT ![w] = call[w].epoch]
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, pin>>

Follow(w) ==
  /\ At(w, "follow") /\ Become(w, [Idle EXCEPT !.pc = "inside", !.cell = link])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

Pin(w) ==
  /\ call[w].pc \in {"inside", "glimpsed"} /\ pin[w] = None
  /\ pin' = [pin EXCEPT ![w] = call[w].cell]
  /\ Goto(w, IF At(w, "inside") THEN "inside" ELSE "validate")
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced>>

Leave(w) ==
  /\ At(w, "inside")
  /\ announced' = [announced EXCEPT ![w] = None]
  /\ IF pin[w] = None THEN Become(w, Idle) ELSE Goto(w, "pinned")
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, pin>>

\* Or it loads the link in no epoch, as a scan does, pins that, and checks that it is still linked.
Glimpse(w) ==
  /\ w \in Readers /\ At(w, "idle")
  /\ Become(w, [Idle EXCEPT !.pc = "glimpsed", !.cell = link])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

Validate(w) ==
  /\ At(w, "validate") /\ Goto(w, IF link = call[w].cell THEN "pinned" ELSE "missed")
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

Unpin(w) ==
  /\ call[w].pc \in {"pinned", "missed"} /\ Become(w, Idle)
  /\ pin' = [pin EXCEPT ![w] = None]
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced>>

-----------------------------------------------------------------------------
(* A writer's cell is fresh, then published, then retired by another.       *)

\* The cells are alike, so the models hand out only the first. Which one it is, Heap.tla says.
Offered == IF free = <<>> THEN {} ELSE {Head(free)}

Allocate(w) ==
  /\ w \in Writers /\ At(w, "idle")
  /\ \E cell \in Offered : /\ fresh' = [fresh EXCEPT ![w] = cell]
                           /\ free' = SelectSeq(free, LAMBDA c : c # cell)
  /\ Goto(w, "fresh")
  /\ UNCHANGED <<link, epoch, limbo, announced, pin>>

\* Limbo.latch takes its owner's limbo, or else the next that is not latched.
OpenLimbo(own) ==
  LET Distance(s) == (s + Medic - own) % Medic
  IN CHOOSE s \in Slots : ~IsLatched(s) /\ \A t \in Slots : IsLatched(t) \/ Distance(s) <= Distance(t)
Retired(slot, cell) == [limbo EXCEPT ![slot].open = <<cell>> \o @]

\* Under the structure's own latch, the writer latches a limbo, and arms its journal.
Arm(w) ==
  /\ At(w, "fresh") /\ \A other \in Writers : call[other].cell = None \/ call[other].latch = 0
  /\ Become(w, [Idle EXCEPT !.pc = "exchange", !.cell = link, !.latch = OpenLimbo(w)])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

Exchange(w) ==
  /\ At(w, "exchange") /\ Goto(w, "retire")
  /\ link' = fresh[w] /\ fresh' = [fresh EXCEPT ![w] = None]
  /\ UNCHANGED <<free, epoch, limbo, announced, pin>>

Retire(w) ==
  /\ At(w, "retire") /\ Become(w, Idle)
  /\ limbo' = Retired(call[w].latch, call[w].cell)
  /\ UNCHANGED <<link, free, epoch, fresh, announced, pin>>

Discard(w) ==
  /\ At(w, "fresh") /\ Become(w, Idle)
  /\ limbo' = Retired(OpenLimbo(w), fresh[w]) /\ fresh' = [fresh EXCEPT ![w] = None]
  /\ UNCHANGED <<link, free, epoch, announced, pin>>

-----------------------------------------------------------------------------
(* Limbo.collect, by any collector, on any slot's limbo.                    *)

Latch(w, slot) ==
  /\ w \in Collectors /\ At(w, "idle") /\ ~IsLatched(slot)
  /\ limbo[slot].open \o limbo[slot].sealed # <<>>
  /\ Become(w, [Idle EXCEPT !.pc = IF limbo[slot].sealed = <<>> THEN "seal" ELSE "ripe?",
                            !.latch = slot])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

HasPassed(w) ==
  /\ At(w, "ripe?")
  /\ IF Age(limbo[call[w].latch].at) >= 2
       THEN Become(w, [call[w] EXCEPT !.pc = "survey", !.slot = NextReader(Medic)])
       ELSE Goto(w, "unlatch")
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

SurveyPin(w) ==
  /\ At(w, "survey") /\ call[w].slot # 0
  /\ Become(w, [call[w] EXCEPT !.slot = NextReader(@),
                               !.held = (@ \cup {pin[call[w].slot]}) \ {None}])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

Reverse(seq) == [i \in DOMAIN seq |-> seq[Len(seq) + 1 - i]]

Drain(w) ==
  LET slot == call[w].latch
      kept == SelectSeq(limbo[slot].sealed, LAMBDA c : c \in call[w].held)
  IN /\ At(w, "survey") /\ call[w].slot = 0
     /\ free' = Reverse(SelectSeq(limbo[slot].sealed, LAMBDA c : c \notin call[w].held)) \o free
     /\ limbo' = [limbo EXCEPT ![slot].sealed = kept, ![slot].at = IF kept = <<>> THEN None ELSE @]
     /\ Become(w, [call[w] EXCEPT !.pc = IF limbo[slot].open = <<>> THEN "unlatch" ELSE "seal",
                                  !.held = {}])
     /\ UNCHANGED <<link, epoch, fresh, announced, pin>>

SealOpenList(w) ==
  /\ Goto(w, "unlatch")
  /\ limbo' = [limbo EXCEPT ![call[w].latch] =
                 [open |-> <<>>, sealed |-> @.sealed \o @.open, at |-> epoch]]
  /\ UNCHANGED <<link, free, epoch, fresh, announced, pin>>

Seal(w) == At(w, "seal") /\ limbo[call[w].latch].sealed = <<>> /\ SealOpenList(w)

\* The same, behind cells that pins have kept. They wait again, with the new ones.
Reseal(w) == At(w, "seal") /\ limbo[call[w].latch].sealed # <<>> /\ SealOpenList(w)

Unlatch(w) ==
  /\ At(w, "unlatch") /\ Become(w, Idle)
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

-----------------------------------------------------------------------------
(* One round of Epochs.pass.                                                *)

BeginPass(w) ==
  /\ w \in Collectors /\ At(w, "idle")
  /\ Become(w, [Idle EXCEPT !.pc = "check", !.epoch = epoch, !.slot = NextReader(Medic)])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

CheckSlot(w) ==
  LET seen == announced[call[w].slot]
  IN /\ At(w, "check") /\ call[w].slot # 0
     /\ Become(w, CASE seen \in {None, call[w].epoch} -> [call[w] EXCEPT !.slot = NextReader(@)]
                    [] seen = epoch /\ seen # call[w].epoch -> [call[w] EXCEPT !.slot = 0]
                    [] OTHER -> [call[w] EXCEPT !.pc = "await", !.seen = seen])
     /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

\* Once a straggler's slot has changed, whatever it now holds is not looked at.
Await(w) ==
  /\ At(w, "await") /\ announced[call[w].slot] # call[w].seen
  /\ Become(w, [call[w] EXCEPT !.pc = "check", !.seen = None, !.slot = NextReader(@)])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

GiveUp(w) ==
  /\ At(w, "await") /\ announced[call[w].slot] = call[w].seen /\ Become(w, Idle)
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

\* The one assumption: between a worker's load of the epoch and its use, it never comes full circle.
NoLap == \A w \in Workers : call[w].epoch # None => Age(call[w].epoch) < Epochs - 2

\* A seal that is too old for this small counter stays as old as can be.
Aged(at) == IF at # None /\ Age(at) = Epochs - 1 THEN (at + 1) % Epochs ELSE at

Advance(w) ==
  /\ At(w, "check") /\ call[w].slot = 0 /\ Become(w, Idle)
  /\ IF epoch = call[w].epoch
       THEN /\ NoLap /\ epoch' = (epoch + 1) % Epochs
            /\ limbo' = [s \in Slots |-> [limbo[s] EXCEPT !.at = Aged(@)]]
       ELSE UNCHANGED <<epoch, limbo>>
  /\ UNCHANGED <<link, free, fresh, announced, pin>>

-----------------------------------------------------------------------------
(* Death, Owner.settle and Cells.recover.                                   *)

\* What stays of a call is its latch, and an armed journal, in which `cell` is to be retired.
Crash(w) ==
  /\ w \in Mortal /\ call[w].pc \notin {"idle", "dead", "settled"}
  /\ Become(w, [Idle EXCEPT !.pc = "dead", !.latch = call[w].latch,
                            !.cell = IF call[w].latch = 0 THEN None ELSE call[w].cell])
  /\ UNCHANGED <<link, free, epoch, limbo, fresh, announced, pin>>

Settle(w) ==
  /\ At(w, "dead") /\ Become(w, [Idle EXCEPT !.pc = "settled"])
  /\ IF call[w].cell # None
       THEN /\ link' = IF fresh[w] = None THEN link ELSE fresh[w]
            /\ fresh' = [fresh EXCEPT ![w] = None]
            /\ limbo' = Retired(call[w].latch, call[w].cell)
       ELSE UNCHANGED <<link, fresh, limbo>>
  /\ UNCHANGED <<free, epoch, announced, pin>>

\* Its fresh cell is retired, its pin and its epoch are dropped, and a new worker takes its slot.
Recover(w) ==
  /\ At(w, "settled") /\ Become(w, Idle)
  /\ limbo' = IF fresh[w] = None THEN limbo ELSE Retired(OpenLimbo(Medic), fresh[w])
  /\ fresh' = [fresh EXCEPT ![w] = None]
  /\ pin' = [pin EXCEPT ![w] = None] /\ announced' = [announced EXCEPT ![w] = None]
  /\ UNCHANGED <<link, free, epoch>>

-----------------------------------------------------------------------------
GoOn(w) == \/ Enter(w) \/ Follow(w) \/ Pin(w) \/ Leave(w) \/ Validate(w) \/ Unpin(w)
           \/ Arm(w) \/ Exchange(w) \/ Retire(w) \/ Discard(w)
           \/ HasPassed(w) \/ SurveyPin(w) \/ Drain(w) \/ Seal(w) \/ Reseal(w) \/ Unlatch(w)
           \/ CheckSlot(w) \/ Await(w) \/ GiveUp(w) \/ Advance(w)
           \/ Settle(w) \/ Recover(w)
Next == \E w \in Workers : \/ LoadEpoch(w) \/ Glimpse(w) \/ Allocate(w) \/ BeginPass(w)
                           \/ \E slot \in Slots : Latch(w, slot)
                           \/ GoOn(w) \/ Crash(w)
Spec == Init /\ [][Next]_vars

\* Calls end, the dead are recovered, collectors keep at it, and the crashes stop some time.
FairSpec == /\ Spec
            /\ \A w \in Workers : WF_vars(GoOn(w))
            /\ \A w \in Collectors : /\ SF_vars(BeginPass(w))
                                     /\ \A slot \in Slots : SF_vars(Latch(w, slot))
            /\ <>[][\A w \in Workers : ~Crash(w)]_vars

\* Only differences of epochs matter, and the cells are alike, so the large models count less.
AgeOf(e) == IF e = None THEN None ELSE Age(e)
Ages == <<link, free, fresh, pin,
          [s \in Slots |-> [limbo[s] EXCEPT !.at = AgeOf(@)]],
          [w \in Workers |-> AgeOf(announced[w])],
          [w \in Workers |-> [call[w] EXCEPT !.epoch = AgeOf(@), !.seen = AgeOf(@)]]>>
Symmetry == Permutations(Cells)

\* The models that are replayed keep every detail, and are cut short instead.
Brief == TLCGet("level") <= 11
Long == TLCGet("level") <= 25

-----------------------------------------------------------------------------
InLimbo(cell) == {s \in Slots : cell \in Elements(limbo[s].open \o limbo[s].sealed)}

\* A cell that a reader found inside an epoch, or has a good pin on, is never free.
NoReuse == \A w \in Readers :
  call[w].pc \in {"inside", "pinned"} => call[w].cell \notin Elements(free)

\* Exactly one place answers for each cell, through every crash: none is lost, or freed twice.
OnePlace == \A cell \in Cells :
  1 = Cardinality(InLimbo(cell))
      + Cardinality({w \in Workers : fresh[w] = cell})
      + Cardinality({w \in Workers : call[w].latch # 0 /\ call[w].cell = cell /\ link # cell})
      + Len(SelectSeq(<<link>> \o free, LAMBDA c : c = cell))

\* All that is retired is freed. The cells are alike, so one stands for all.
ComesBack == LET cell == CHOOSE c \in Cells : TRUE
             IN InLimbo(cell) # {} ~> cell \in Elements(free)
=============================================================================
