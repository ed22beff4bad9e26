-------------------------------- MODULE Pool --------------------------------
(* Blocks that are taken, passed on and given back by workers that may die:  *)
(* pool.ts and ownership.ts in src/kernel/pool, over the latch and the undo  *)
(* journal of src/base/owners. A death can cut a latched section short, so   *)
(* each write in one is a step of its own.                                   *)
EXTENDS Integers, Sequences, FiniteSets
CONSTANTS Workers,    \* slot numbers. A slot that is freed gets a new owner at once.
          BlockCount,
          Calls,      \* how many calls the workers make in all
          Departures  \* how many closes and deaths there may be, those of recoverers included
VARIABLES latch,      \* its holder, or 0
          words,      \* what the latch guards: First, Touched, Taken, and an Entry for each block
          generation, \* per block: how often it has been recycled
          flag,       \* per slot: its blocks are to be swept up
          departed,   \* how many departures have been counted
          swept,      \* how many of those a sweep has dealt with
          journal,    \* per slot: the old values of the words that it is changing
          self,       \* per slot: where its owner, or that owner's recovery, has got to
          grants,     \* history: each block that was handed out, and who may now rely on it
          left        \* what remains of Calls and Departures
pool == <<words, generation, journal, grants>>
departures == <<flag, departed, swept>>
vars == <<latch, pool, departures, self, left>>

Blocks == 1 .. BlockCount  \* the code numbers them from 0
First == 1                 \* the first free block, or 0
Touched == 2               \* the blocks above this have never been used
Taken == 3                 \* how many are held
Entry(b) == 3 + b          \* its holder, or else minus the next free block

Min(set) == CHOOSE x \in set : \A y \in set : x <= y
NoCall == [kind |-> "none", grant |-> 0]
At(pc) == [pc |-> pc, call |-> NoCall, seen |-> 0, unread |-> {}, gone |-> {}, todo |-> <<>>]
Goto(w, pc) == self' = [self EXCEPT ![w] = At(pc)]

Init == /\ latch = 0 /\ departed = 0 /\ swept = 0 /\ grants = <<>>
        /\ words = [i \in 1 .. Entry(BlockCount) |-> 0]
        /\ generation = [b \in Blocks |-> 0]
        /\ flag = [w \in Workers |-> FALSE]
        /\ journal = [w \in Workers |-> <<>>]
        /\ self = [w \in Workers |-> At("idle")]
        /\ left = [calls |-> Calls, departures |-> Departures]

-----------------------------------------------------------------------------
(* Under the latch, a worker reads the words, and so decides on a list of    *)
(* writes. Then it makes them one by one.                                    *)

Write(kind, target, value) == [kind |-> kind, target |-> target, value |-> value]
Set(word, value) == Write("change", word, value)
\* Ends a change. From then on `holder` may rely on the grant, if there is one.
End(grant, holder) == Write("keep", grant, holder)
Grant(b) == Write("grant", b, 0)

TakeWrites(w) ==
  LET b == IF words[First] > 0 THEN words[First] ELSE words[Touched] + 1
  IN << IF words[First] > 0 THEN Set(First, -words[Entry(b)]) ELSE Set(Touched, b),
        Set(Entry(b), w), Set(Taken, words[Taken] + 1), Grant(b) >>

GiveWrites(b) ==
  << Write("recycle", b, 0),
     Set(Entry(b), -words[First]), Set(First, b), Set(Taken, words[Taken] - 1), End(0, 0) >>

PassWrites(w, grant, holder) == <<Set(Entry(grants[grant].block), w), End(grant, holder)>>

IsDue(w, kinds) == self[w].todo # <<>> /\ Head(self[w].todo).kind \in kinds
Due(w) == Head(self[w].todo)
Done(w) == self' = [self EXCEPT ![w].todo = Tail(@)] /\ UNCHANGED <<latch, departures, left>>

Change(w) ==
  /\ IsDue(w, {"change"}) /\ Done(w)
  /\ journal' = [journal EXCEPT ![w] = Append(@, <<Due(w).target, words[Due(w).target]>>)]
  /\ words' = [words EXCEPT ![Due(w).target] = Due(w).value]
  /\ UNCHANGED <<generation, grants>>

Recycle(w) ==
  /\ IsDue(w, {"recycle"}) /\ Done(w)
  /\ generation' = [generation EXCEPT ![Due(w).target] = @ + 1]
  /\ UNCHANGED <<words, journal, grants>>

\* The commit point.
Keep(w) ==
  /\ IsDue(w, {"keep", "grant"}) /\ Done(w)
  /\ journal' = [journal EXCEPT ![w] = <<>>]
  /\ LET target == Due(w).target IN
       grants' = CASE Due(w).kind = "grant" ->
                       Append(grants, [block |-> target, generation |-> generation[target], holder |-> w])
                  [] target = 0 -> grants
                  [] OTHER -> [grants EXCEPT ![target].holder = Due(w).value]
  /\ UNCHANGED <<words, generation>>

-----------------------------------------------------------------------------
(* A call: the latch, a sweep if one is due, its own work, and the unlatch.  *)

IsAt(w, pc) == self[w].pc = pc /\ self[w].todo = <<>>
Decide(w, pc, writes) ==
  /\ self' = [self EXCEPT ![w].pc = pc, ![w].todo = writes]
  /\ UNCHANGED <<latch, pool, departures, left>>

\* Any worker may try to release or adopt any grant, however old. A count changes nothing, so it
\* goes as a call that is refused.
Latch(w, kind, grant) ==
  /\ IsAt(w, "idle") /\ left.calls > 0 /\ latch = 0
  /\ IF kind \in {"take", "count"} THEN grant = 0 ELSE grant \in DOMAIN grants
  /\ latch' = w
  /\ self' = [self EXCEPT ![w].pc = "latched", ![w].call = [kind |-> kind, grant |-> grant]]
  /\ left' = [left EXCEPT !.calls = @ - 1]
  /\ UNCHANGED <<pool, departures>>

IsSweepDue == departed # swept

LoadDepartures(w) ==
  /\ IsAt(w, "latched")
  /\ self' = IF ~IsSweepDue THEN [self EXCEPT ![w].pc = "work"]
             ELSE [self EXCEPT ![w].pc = "sweep", ![w].seen = departed, ![w].unread = Workers]
  /\ UNCHANGED <<latch, pool, departures, left>>

LoadFlag(w) ==
  /\ IsAt(w, "sweep") /\ self[w].unread # {}
  /\ LET slot == Min(self[w].unread) IN
       self' = [self EXCEPT ![w].unread = @ \ {slot},
                            ![w].gone = IF flag[slot] THEN @ \cup {slot} ELSE @]
  /\ UNCHANGED <<latch, pool, departures, left>>

HasReadFlags(w) == IsAt(w, "sweep") /\ self[w].unread = {}
Orphans(w) == {b \in Blocks : words[Entry(b)] \in self[w].gone}

Reclaim(w) == HasReadFlags(w) /\ Orphans(w) # {} /\ Decide(w, "sweep", GiveWrites(Min(Orphans(w))))

LowerFlag(w) ==
  /\ HasReadFlags(w) /\ Orphans(w) = {} /\ self[w].gone # {}
  /\ flag' = [flag EXCEPT ![Min(self[w].gone)] = FALSE]
  /\ self' = [self EXCEPT ![w].gone = @ \ {Min(@)}]
  /\ UNCHANGED <<latch, pool, departed, swept, left>>

EndSweep(w) ==
  /\ HasReadFlags(w) /\ self[w].gone = {}
  /\ swept' = self[w].seen
  /\ self' = [self EXCEPT ![w].pc = "work", ![w].seen = 0]
  /\ UNCHANGED <<latch, pool, flag, departed, left>>

IsCurrent(grant) == grants[grant].generation = generation[grants[grant].block]
Can(call) == CASE call.kind = "take" -> words[Taken] # BlockCount
               [] call.kind = "count" -> FALSE
               [] OTHER -> IsCurrent(call.grant)
Does(w, kind) == IsAt(w, "work") /\ self[w].call.kind = kind /\ Can(self[w].call)

Take(w) == Does(w, "take") /\ Decide(w, "granted", TakeWrites(w))
Adopt(w) == Does(w, "adopt") /\ Decide(w, "granted", PassWrites(w, self[w].call.grant, w))
Release(w) ==
  /\ Does(w, "release")
  /\ LET grant == self[w].call.grant
     IN Decide(w, "granted", PassWrites(w, grant, 0) \o GiveWrites(grants[grant].block))
Refuse(w) == IsAt(w, "work") /\ ~Can(self[w].call) /\ Decide(w, "refused", <<>>)

Unlatch(w) ==
  /\ IsAt(w, "granted") \/ IsAt(w, "refused")
  /\ latch' = 0 /\ Goto(w, "idle")
  /\ UNCHANGED <<pool, departures, left>>

-----------------------------------------------------------------------------
(* Closing, death and recovery. None of them waits for the latch.            *)

Depart == left.departures > 0 /\ left' = [left EXCEPT !.departures = @ - 1]
GiveUpGrants(w) ==
  grants' = [i \in DOMAIN grants |-> IF grants[i].holder = w THEN [grants[i] EXCEPT !.holder = 0] ELSE grants[i]]
Recovering == {"dead", "undone", "dead: flag", "dead: count"}

Close(w) ==
  /\ IsAt(w, "idle") /\ Depart /\ GiveUpGrants(w) /\ Goto(w, "flag")
  /\ UNCHANGED <<latch, words, generation, journal, departures>>

Crash(w) ==
  /\ self[w].pc \notin Recovering /\ Depart /\ GiveUpGrants(w) /\ Goto(w, "dead")
  /\ UNCHANGED <<latch, words, generation, journal, departures>>

\* Newest first. `seen` counts the entries that have been put back.
Undo(w) ==
  /\ IsAt(w, "dead") /\ self[w].seen < Len(journal[w])
  /\ LET entry == journal[w][Len(journal[w]) - self[w].seen]
     IN words' = [words EXCEPT ![entry[1]] = entry[2]]
  /\ self' = [self EXCEPT ![w].seen = @ + 1]
  /\ UNCHANGED <<latch, generation, journal, grants, departures, left>>

ClearJournal(w) ==
  /\ IsAt(w, "dead") /\ self[w].seen = Len(journal[w])
  /\ journal' = [journal EXCEPT ![w] = <<>>] /\ Goto(w, "undone")
  /\ UNCHANGED <<latch, words, generation, grants, departures, left>>

FreeLatch(w) ==
  /\ IsAt(w, "undone") /\ Goto(w, "dead: flag")
  /\ latch' = IF latch = w THEN 0 ELSE latch
  /\ UNCHANGED <<pool, departures, left>>

RaiseFlag(w) ==
  /\ \/ IsAt(w, "flag") /\ Goto(w, "count")
     \/ IsAt(w, "dead: flag") /\ Goto(w, "dead: count")
  /\ flag' = [flag EXCEPT ![w] = TRUE]
  /\ UNCHANGED <<latch, pool, departed, swept, left>>

CountDeparture(w) ==
  /\ IsAt(w, "count") \/ IsAt(w, "dead: count")
  /\ departed' = departed + 1 /\ Goto(w, "idle")
  /\ UNCHANGED <<latch, pool, flag, swept, left>>

\* The recoverer dies too, and is itself recovered. Another starts again from the top.
RecovererDies(w) ==
  /\ self[w].pc \in Recovering /\ self[w] # At("dead") /\ Depart
  /\ departed' = departed + 1 /\ Goto(w, "dead")
  /\ UNCHANGED <<latch, pool, flag, swept>>

Progress(w) ==
  \/ LoadDepartures(w) \/ LoadFlag(w) \/ Reclaim(w) \/ LowerFlag(w) \/ EndSweep(w)
  \/ Take(w) \/ Adopt(w) \/ Release(w) \/ Refuse(w)
  \/ Change(w) \/ Recycle(w) \/ Keep(w) \/ Unlatch(w)
  \/ Undo(w) \/ ClearJournal(w) \/ FreeLatch(w) \/ RaiseFlag(w) \/ CountDeparture(w)
Next == \E w \in Workers :
  \/ Progress(w) \/ Close(w) \/ Crash(w) \/ RecovererDies(w)
  \/ \E kind \in {"take", "adopt", "release", "count"}, grant \in 0 .. Calls : Latch(w, kind, grant)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Progress(w))

-----------------------------------------------------------------------------
\* The words as they would be if the latch's holder died now, and was recovered.
Settled ==
  LET undo == IF latch = 0 THEN <<>> ELSE journal[latch]
      Changes(word) == {i \in DOMAIN undo : undo[i][1] = word}
  IN [word \in DOMAIN words |-> IF Changes(word) = {} THEN words[word] ELSE undo[Min(Changes(word))][2]]
HeldIn(state) == {b \in Blocks : state[Entry(b)] > 0}

\* Follows the free list from b for at most `steps` blocks. A list that goes wrong holds 0.
RECURSIVE Chain(_, _, _)
Chain(state, b, steps) ==
  IF b = 0 THEN {}
  ELSE IF b \notin Blocks \/ steps = 0 THEN {0}
  ELSE {b} \cup Chain(state, -state[Entry(b)], steps - 1)
FreeIn(state) == Chain(state, state[First], BlockCount)

\* No life of a block is lent twice, so a block that is taken is empty.
OneHolder == \A i, j \in DOMAIN grants :
  i # j => <<grants[i].block, grants[i].generation>> # <<grants[j].block, grants[j].generation>>

\* A block stays with its holder until it is released, or the holder departs.
HolderKeeps == \A i \in DOMAIN grants :
  grants[i].holder # 0 => IsCurrent(i) /\ Settled[Entry(grants[i].block)] = grants[i].holder

\* The free list ends, and has no held block in it: what an ABA race would break.
NoAba == LET state == Settled IN FreeIn(state) \subseteq Blocks \ HeldIn(state)

NoneLost == LET state == Settled IN FreeIn(state) \cup HeldIn(state) = 1 .. state[Touched]

Bounded == /\ words[Taken] \in 0 .. BlockCount /\ words[Touched] \in 0 .. BlockCount
           /\ LET state == Settled IN state[Taken] = Cardinality(HeldIn(state))

\* Once its holder is at rest, a held block is granted to it, or the next call will sweep it up.
NoLeak == \A b \in HeldIn(Settled) : LET holder == Settled[Entry(b)] IN
  IsAt(holder, "idle") =>
    \/ \E i \in DOMAIN grants : grants[i].block = b /\ grants[i].holder = holder /\ IsCurrent(i)
    \/ flag[holder] /\ IsSweepDue

\* Every call and recovery ends, and leaves the latch free.
AllComeToRest == <>[](latch = 0 /\ \A w \in Workers : IsAt(w, "idle"))
=============================================================================
