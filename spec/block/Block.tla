------------------------------- MODULE Block -------------------------------
(* Bump allocation in one block that can be recycled. The code is           *)
(* src/kernel/block/cursor.ts.                                              *)
(* Each action is one atomic access. Sizes and offsets count 8-byte units.  *)
(* A worker holds nothing, so a crash is just a worker that takes no more   *)
(* steps, and needs no action of its own.                                   *)
EXTENDS Naturals, Sequences, TLC
CONSTANTS Workers, Capacity, Sizes,
          Recyclings  \* how often the block may be recycled
VARIABLES cursor,     \* the only shared word: a generation, and the units in use
          known,      \* per worker: the generation that it takes the block to be in
          call,       \* per worker: the call that it is in, or that was just refused
          granted     \* history: the allocations since the block was last recycled
vars == <<cursor, known, call, granted>>

Empty(generation) == [generation |-> generation, used |-> 0]
Whole == 0            \* the "size" of a call that recycles the block
Call(pc, size, seen) == [pc |-> pc, size |-> size, seen |-> seen]
Idle == Call("idle", 0, 0)
IsFree(w) == call[w].pc \in {"idle", "refused"}

Init == /\ cursor = Empty(0)
        /\ known = [w \in Workers |-> 0]
        /\ call = [w \in Workers |-> Idle]
        /\ granted = <<>>

\* A worker learns of the block's new life, as by taking it from a pool.
Open(w) ==
  /\ IsFree(w) /\ known[w] # cursor.generation
  /\ known' = [known EXCEPT ![w] = cursor.generation]
  /\ call' = [call EXCEPT ![w] = Idle]
  /\ UNCHANGED <<cursor, granted>>

\* The sizes for which a worker may load the cursor: any, unless it is trying again.
Wanted(w) ==
  CASE call[w].pc = "retry" -> {call[w].size}
    [] IsFree(w) -> Sizes \cup IF known[w] < Recyclings THEN {Whole} ELSE {}
    [] OTHER -> {}

Admits(w, size) == cursor.generation = known[w] /\ cursor.used + size <= Capacity

LoadCursor(w, size) ==
  /\ size \in Wanted(w) /\ Admits(w, size)
  /\ call' = [call EXCEPT ![w] = Call("swap", size, cursor.used)]
  /\ UNCHANGED <<cursor, known, granted>>

\* The same load, when the answer is no. Nothing is written.
Refuse(w, size) ==
  /\ size \in Wanted(w) /\ ~Admits(w, size)
  /\ call' = [call EXCEPT ![w] = Call("refused", size, 0)]
  /\ UNCHANGED <<cursor, known, granted>>

\* The three ends of the compare-and-swap.
Unmoved(w) == cursor = [generation |-> known[w], used |-> call[w].seen]
Range(w, offset, size) == [generation |-> known[w], offset |-> offset, size |-> size]

Grant(w) ==
  /\ call[w].pc = "swap" /\ call[w].size # Whole /\ Unmoved(w)
  /\ cursor' = [cursor EXCEPT !.used = call[w].seen + call[w].size]
  /\ granted' = Append(granted, Range(w, call[w].seen, call[w].size))
  /\ call' = [call EXCEPT ![w] = Idle]
  /\ UNCHANGED known

Recycle(w) ==
  /\ call[w].pc = "swap" /\ call[w].size = Whole /\ Unmoved(w)
  /\ cursor' = Empty(known[w] + 1)
  /\ granted' = <<>>
  /\ call' = [call EXCEPT ![w] = Idle]
  /\ UNCHANGED known

Retry(w) ==
  /\ call[w].pc = "swap" /\ ~Unmoved(w)
  /\ call' = [call EXCEPT ![w] = Call("retry", @.size, 0)]
  /\ UNCHANGED <<cursor, known, granted>>

Step(w) == \/ Open(w) \/ Grant(w) \/ Recycle(w) \/ Retry(w)
           \/ \E size \in Sizes \cup {Whole} : LoadCursor(w, size) \/ Refuse(w, size)
Next == \E w \in Workers : Step(w)
Spec == Init /\ [][Next]_vars
AnyOrder == Permutations(Workers)

\* Only one worker need keep running: the others may stop anywhere, for good.
Runner == CHOOSE w \in Workers : TRUE
FairSpec == Spec /\ WF_vars(Step(Runner))

-----------------------------------------------------------------------------
Units(range) == range.offset .. range.offset + range.size - 1
Taken == UNION {Units(granted[i]) : i \in DOMAIN granted}

NoOverlap == \A i, j \in DOMAIN granted : i # j => Units(granted[i]) \cap Units(granted[j]) = {}

Bounded == cursor.used <= Capacity /\ Taken \subseteq 0 .. Capacity - 1

\* Within a generation the cursor only grows, and the next generation starts empty.
Monotonic == [][\/ cursor'.generation = cursor.generation /\ cursor'.used >= cursor.used
                \/ cursor' = Empty(cursor.generation + 1)]_vars

\* A slow worker gets nothing from a block that was recycled while it slept.
NoStaleGrant == \A i \in DOMAIN granted : granted[i].generation = cursor.generation

\* A request is refused only if its generation is over, or true allocations leave it no room.
FitIsGranted == \A w \in Workers :
  call[w].pc = "refused" =>
    \/ known[w] # cursor.generation \/ call[w].size > Capacity
    \/ \E unit \in Taken : unit + call[w].size >= Capacity

\* Every call returns, whatever the other workers do or fail to do.
CallsReturn == []<>IsFree(Runner)
=============================================================================
