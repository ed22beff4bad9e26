-------------------------------- MODULE Heap --------------------------------
(* Carving and joining cells, in heaps that take their blocks from a pool:  *)
(* src/kernel/allocator/heap. Each action is one atomic access, or one      *)
(* stretch of changes under a latch. Places and sizes count units.          *)
(* When a cell may be freed is the subject of Reclaim.tla.                  *)
EXTENDS Naturals, Sequences, TLC
CONSTANTS Workers, HeapCount, BlockCount, BlockUnits, Sizes,
          Homes,          \* the heaps at which an allocation may start
          RecordHeaps,    \* the heaps that have quick lists
          QuickListUnits, \* the most that a heap parks of one size
          InBulk          \* whether a call that frees is part of a mass removal: a set of choices
VARIABLES heap,    \* per heap: its free cells, in the order that they are tried,
                   \* its cells in use, to each of which a link word refers,
                   \* its parked cells: the quick lists, each with its latest first,
                   \* and its marked cells, which wait for a sweep
          pool,    \* the free blocks, in the order that they are taken
          call,    \* per worker: the call that it is in, and the latches that it holds
          journal, \* per worker: what its unkept change has overwritten
          dead     \* the workers that have crashed, and are not yet recovered
vars == <<heap, pool, call, journal, dead>>

Heaps == 1 .. HeapCount
Cell(at, size) == [at |-> at, size |-> size]
End(cell) == cell.at + cell.size
None == Cell(0, 0)
\* A block's first unit is in no cell, so nothing joins across blocks.
Whole(block) == Cell(block * (BlockUnits + 1) + 1, BlockUnits)
BlockOf(cell) == cell.at \div (BlockUnits + 1)
Elements(seq) == {seq[i] : i \in DOMAIN seq}

\* A free cell goes to the front of its size class.
List(free, cell) ==
  IF cell.size = 0 THEN free
  ELSE SelectSeq(free, LAMBDA c : c.size < cell.size) \o <<cell>> \o
       SelectSeq(free, LAMBDA c : c.size >= cell.size)
Unlist(free, cells) == SelectSeq(free, LAMBDA c : c \notin cells)
Fits(h, size) == SelectSeq(heap[h].free, LAMBDA c : c.size >= size)
Parked(h, size) == SelectSeq(heap[h].parked, LAMBDA c : c.size = size)

\* `size` is 0 in a call that frees `cell`. `left` counts the heaps that are still to be tried.
Idle == [pc |-> "idle", h |-> 0, size |-> 0, left |-> 0, cell |-> None, latches |-> {}]
Clean == [heap |-> <<>>, pool |-> <<>>]
PoolLatch == 0
IsLatched(latch) == \E w \in Workers : latch \in call[w].latches
At(w, pc) == w \notin dead /\ call[w].pc = pc
Goto(w, pc) == call' = [call EXCEPT ![w].pc = pc]

Init == /\ heap = [h \in Heaps |-> [free |-> <<>>, used |-> {}, parked |-> <<>>, marked |-> {}]]
        /\ pool = [i \in 1 .. BlockCount |-> i - 1]
        /\ call = [w \in Workers |-> Idle]
        /\ journal = [w \in Workers |-> Clean]
        /\ dead = {}

-----------------------------------------------------------------------------
(* Heaps.allocate. It tries each heap in turn.                              *)

Attempts(w) ==
  CASE At(w, "idle") -> {[Idle EXCEPT !.h = h, !.size = size, !.left = HeapCount - 1] :
                           h \in Homes, size \in Sizes}
    [] At(w, "next") -> {call[w]}
    [] OTHER -> {}
NextHeap(c) ==
  IF c.left = 0 THEN Idle
  ELSE [c EXCEPT !.pc = "next", !.h = (@ % HeapCount) + 1, !.left = @ - 1, !.latches = {}]

LatchToAllocate(w) ==
  /\ \E c \in Attempts(w) :
       /\ ~IsLatched(c.h)
       /\ call' = [call EXCEPT ![w] = [c EXCEPT !.pc = "find", !.latches = {c.h}]]
  /\ UNCHANGED <<heap, pool, journal, dead>>

\* Nobody waits for a heap: its holder may be dead.
PassOver(w) ==
  /\ \E c \in Attempts(w) : IsLatched(c.h) /\ call' = [call EXCEPT ![w] = NextHeap(c)]
  /\ UNCHANGED <<heap, pool, journal, dead>>

\* A parked cell of the very size is taken whole.
Reuse(w) ==
  LET h == call[w].h
      cell == Head(Parked(h, call[w].size))
  IN /\ At(w, "find") /\ Parked(h, call[w].size) # <<>>
     /\ heap' = [heap EXCEPT ![h].parked = Unlist(@, {cell}), ![h].used = @ \cup {cell}]
     /\ call' = [call EXCEPT ![w].pc = "keep", ![w].cell = cell]
     /\ journal' = [journal EXCEPT ![w].heap = <<heap[h]>>]
     /\ UNCHANGED <<pool, dead>>

MustCarve(w) == At(w, "find") /\ Parked(call[w].h, call[w].size) = <<>>

\* The new cell is the end of a free one. In a fresh block, that is bump allocation.
CarveFrom(w, from) ==
  LET rest == Cell(from.at, from.size - call[w].size)
      cell == Cell(End(rest), call[w].size)
  IN /\ heap' = [heap EXCEPT ![call[w].h].free = List(Unlist(@, {from}), rest),
                             ![call[w].h].used = @ \cup {cell}]
     /\ call' = [call EXCEPT ![w].pc = "keep", ![w].cell = cell]

Carve(w) ==
  /\ MustCarve(w) /\ Fits(call[w].h, call[w].size) # <<>>
  /\ CarveFrom(w, Head(Fits(call[w].h, call[w].size)))
  /\ journal' = [journal EXCEPT ![w].heap = <<heap[call[w].h]>>]
  /\ UNCHANGED <<pool, dead>>

\* The count is loaded without the pool's latch, so it may show a change that will be undone.
CountBlocks(w) ==
  /\ MustCarve(w) /\ Fits(call[w].h, call[w].size) = <<>>
  /\ Goto(w, IF pool = <<>> THEN "unlatch" ELSE "pool")
  /\ UNCHANGED <<heap, pool, journal, dead>>

Take(w) ==
  /\ At(w, "take") /\ pool # <<>>
  /\ pool' = Tail(pool)
  /\ CarveFrom(w, Whole(Head(pool)))
  /\ journal' = [journal EXCEPT ![w] = [heap |-> <<heap[call[w].h]>>, pool |-> <<pool>>]]
  /\ UNCHANGED dead

-----------------------------------------------------------------------------
(* Deallocator: any worker frees any cell in use, or flushes, or sweeps.    *)

MayPark(h, cell) ==
  h \in RecordHeaps /\ (Len(Parked(h, cell.size)) + 1) * cell.size <= QuickListUnits

LatchToFree(w) ==
  /\ At(w, "idle")
  /\ \E h \in Heaps, inBulk \in InBulk : \E cell \in heap[h].used :
       /\ ~IsLatched(h)
       /\ call' = [call EXCEPT ![w] =
                    [Idle EXCEPT !.pc = IF inBulk THEN "mark"
                                        ELSE IF MayPark(h, cell) THEN "park" ELSE "join",
                                 !.h = h, !.cell = cell, !.latches = {h}]]
  /\ UNCHANGED <<heap, pool, journal, dead>>

Park(w) ==
  /\ At(w, "park") /\ Goto(w, "keep")
  /\ heap' = [heap EXCEPT ![call[w].h].parked = List(@, call[w].cell),
                          ![call[w].h].used = @ \ {call[w].cell}]
  /\ journal' = [journal EXCEPT ![w].heap = <<heap[call[w].h]>>]
  /\ UNCHANGED <<pool, dead>>

\* Any worker joins the parked cells of any heap, from the smallest, in one change for each.
LatchToFlush(w) ==
  /\ At(w, "idle")
  /\ \E h \in Heaps :
       /\ ~IsLatched(h) /\ heap[h].parked # <<>>
       /\ call' = [call EXCEPT ![w] = [Idle EXCEPT !.pc = "join", !.h = h,
                                                   !.cell = Head(heap[h].parked), !.latches = {h}]]
  /\ UNCHANGED <<heap, pool, journal, dead>>

Mark(w) ==
  /\ At(w, "mark") /\ Goto(w, "keep")
  /\ heap' = [heap EXCEPT ![call[w].h].marked = @ \cup {call[w].cell},
                          ![call[w].h].used = @ \ {call[w].cell}]
  /\ journal' = [journal EXCEPT ![w].heap = <<heap[call[w].h]>>]
  /\ UNCHANGED <<pool, dead>>

Units(cell) == cell.at .. End(cell) - 1
IsMarked(h, unit) == \E c \in heap[h].marked : unit \in Units(c)
\* The stretches of marked cells that no marked cell adjoins.
Runs(h) == {run \in {Cell(a.at, End(b) - a.at) : a, b \in heap[h].marked} :
              /\ run.size > 0 /\ \A unit \in Units(run) : IsMarked(h, unit)
              /\ ~IsMarked(h, run.at - 1) /\ ~IsMarked(h, End(run))}

\* A whole run is joined as one cell, in one change.
LatchToSweep(w) ==
  /\ At(w, "idle")
  /\ \E h \in Heaps : \E run \in Runs(h) :
       /\ ~IsLatched(h)
       /\ call' = [call EXCEPT ![w] =
                    [Idle EXCEPT !.pc = "join", !.h = h, !.cell = run, !.latches = {h}]]
  /\ UNCHANGED <<heap, pool, journal, dead>>

Join(w) ==
  LET h == call[w].h
      cell == call[w].cell
      before == {c \in Elements(heap[h].free) : End(c) = cell.at}
      after == {c \in Elements(heap[h].free) : c.at = End(cell)}
      first == CHOOSE c \in before \cup {cell} : before = {} \/ c # cell
      last == CHOOSE c \in after \cup {cell} : after = {} \/ c # cell
      joined == Cell(first.at, End(last) - first.at)
  IN /\ At(w, "join")
     /\ heap' = [heap EXCEPT ![h] = [free |-> Unlist(@.free, before \cup after),
                                     used |-> @.used \ {cell},
                                     parked |-> Unlist(@.parked, {cell}),
                                     marked |-> {c \in @.marked : c.at \notin Units(cell)}]]
     /\ call' = [call EXCEPT ![w].cell = joined,
                             ![w].pc = IF joined.size = BlockUnits THEN "pool" ELSE "list"]
     /\ journal' = [journal EXCEPT ![w].heap = <<heap[h]>>]
     /\ UNCHANGED <<pool, dead>>

ListCell(w) ==
  /\ At(w, "list") /\ Goto(w, "keep")
  /\ heap' = [heap EXCEPT ![call[w].h].free = List(@, call[w].cell)]
  /\ UNCHANGED <<pool, journal, dead>>

Give(w) ==
  /\ At(w, "give") /\ Goto(w, "keep")
  /\ pool' = <<BlockOf(call[w].cell)>> \o pool
  /\ journal' = [journal EXCEPT ![w].pool = <<pool>>]
  /\ UNCHANGED <<heap, dead>>

-----------------------------------------------------------------------------
(* The steps that both calls share.                                         *)

LatchPool(w) ==
  /\ At(w, "pool") /\ ~IsLatched(PoolLatch)
  /\ call' = [call EXCEPT ![w].pc = IF call[w].size = 0 THEN "give" ELSE "take",
                          ![w].latches = @ \cup {PoolLatch}]
  /\ UNCHANGED <<heap, pool, journal, dead>>

\* Nobody waits for the pool either. An empty block then stays in its heap, where any call finds it.
MissPool(w) ==
  /\ At(w, "pool") /\ IsLatched(PoolLatch)
  /\ Goto(w, IF call[w].size = 0 THEN "list" ELSE "unlatch")
  /\ UNCHANGED <<heap, pool, journal, dead>>

Keep(w) ==
  /\ At(w, "keep")
  /\ journal' = [journal EXCEPT ![w] = Clean]
  /\ call' = [call EXCEPT ![w] = [Idle EXCEPT !.pc = "unlatch", !.latches = call[w].latches]]
  /\ UNCHANGED <<heap, pool, dead>>

UnlatchPool(w) ==
  /\ PoolLatch \in call[w].latches
  /\ At(w, "unlatch") \/ (At(w, "take") /\ pool = <<>>)
  /\ call' = [call EXCEPT ![w].pc = "unlatch", ![w].latches = @ \ {PoolLatch}]
  /\ UNCHANGED <<heap, pool, journal, dead>>

UnlatchHeap(w) ==
  /\ At(w, "unlatch") /\ PoolLatch \notin call[w].latches
  /\ call' = [call EXCEPT ![w] = NextHeap(@)]
  /\ UNCHANGED <<heap, pool, journal, dead>>

-----------------------------------------------------------------------------
(* Death, and Owner.settle. Its steps can be repeated, so it may die too.   *)

Crash(w) ==
  /\ w \notin dead /\ call[w].latches # {}
  /\ dead' = dead \cup {w}
  /\ call' = [call EXCEPT ![w] = [Idle EXCEPT !.pc = "undo", !.h = call[w].h,
                                              !.latches = call[w].latches]]
  /\ UNCHANGED <<heap, pool, journal>>

Restored(saved, now) == IF saved = <<>> THEN now ELSE saved[1]

Undo(w) ==
  /\ call[w].pc = "undo" /\ Goto(w, "recover")
  /\ heap' = [h \in Heaps |-> IF h = call[w].h THEN Restored(journal[w].heap, heap[h]) ELSE heap[h]]
  /\ pool' = Restored(journal[w].pool, pool)
  /\ journal' = [journal EXCEPT ![w] = Clean]
  /\ UNCHANGED dead

\* The latches are released, and a new worker takes the dead one's place.
Recover(w) ==
  /\ call[w].pc = "recover"
  /\ call' = [call EXCEPT ![w] = Idle]
  /\ dead' = dead \ {w}
  /\ UNCHANGED <<heap, pool, journal>>

Next == \E w \in Workers :
  \/ LatchToAllocate(w) \/ PassOver(w) \/ Reuse(w) \/ Carve(w) \/ CountBlocks(w) \/ Take(w)
  \/ LatchToFree(w) \/ Park(w) \/ LatchToFlush(w) \/ Mark(w) \/ LatchToSweep(w)
  \/ Join(w) \/ ListCell(w) \/ Give(w)
  \/ LatchPool(w) \/ MissPool(w) \/ Keep(w) \/ UnlatchPool(w) \/ UnlatchHeap(w)
  \/ Crash(w) \/ Undo(w) \/ Recover(w)
Spec == Init /\ [][Next]_vars
Symmetry == Permutations(Workers)

-----------------------------------------------------------------------------
\* Every claim on memory: a cell that is in use, parked, marked or free, or a block in the pool.
Claims == UNION {{<<"used", h, c>> : c \in heap[h].used} \cup
                 {<<"parked", h, c>> : c \in Elements(heap[h].parked)} \cup
                 {<<"marked", h, c>> : c \in heap[h].marked} \cup
                 {<<"free", h, c>> : c \in Elements(heap[h].free)} : h \in Heaps} \cup
          {<<"pool", i, Whole(pool[i])>> : i \in DOMAIN pool}

\* So no cell overlaps one in use, whether it is bumped from a fresh block or reused.
NoOverlap == LET claims == Claims
             IN \A a, b \in claims : a = b \/ End(a[3]) <= b[3].at \/ End(b[3]) <= a[3].at

\* Whenever no change is under way, crashes or not, each unit is claimed.
NothingLost ==
  (\A w \in Workers : journal[w] = Clean) =>
    UNION {Units(claim[3]) : claim \in Claims} = UNION {Units(Whole(b)) : b \in 0 .. BlockCount - 1}

\* Free neighbours are one cell. With NothingLost, what is freed at one size is free at any other.
Joined == \A h \in Heaps : \A a, b \in Elements(heap[h].free) : End(a) # b.at

\* What is parked, and so not yet joined, is bounded.
FewParked == \A h \in Heaps : \A size \in Sizes : Len(Parked(h, size)) * size <= QuickListUnits
=============================================================================
