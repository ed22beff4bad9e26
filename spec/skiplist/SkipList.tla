------------------------------ MODULE SkipList ------------------------------
(* The writers: tree.ts and reshaper.ts in src/kernel/skiplist. An action is *)
(* one atomic access to the tree, or a section under latches. A writer       *)
(* claims the record's header, latches from the leaf upwards, and lets go of *)
(* everything before it waits. It arms its journal, commits with one store,  *)
(* and retires what that store unlinked.                                     *)
EXTENDS Nearest

-----------------------------------------------------------------------------
(* Locks. A node that can be latched is live, and so is still the child of a *)
(* parent that can be.                                                       *)

\* It waits while another worker holds the header.
Claim(w) == LET m == me[w] IN
  /\ At(w, "claim")
  /\ \/ header[m.record] = Retired /\ Local(w, Again(m, "find"))
     \/ /\ header[m.record] = Free /\ header' = [header EXCEPT ![m.record] = w]
        /\ Become(w, Latching(m, <<LeafOf(w)>>, "exchange"))
        /\ UNCHANGED <<nodes, size, journal, todo, crashes, history>>

Latch(w) == LET m == me[w] n == Head(m.wants) IN
  /\ At(w, "latch") /\ nodes[n].latch = Free
  /\ nodes' = [nodes EXCEPT ![n].latch = w]
  /\ Become(w, [m EXCEPT !.wants = Tail(@), !.pc = IF Len(m.wants) = 1 THEN m.next ELSE @])
  /\ UNCHANGED <<header, size, journal, todo, crashes, history>>

\* A merge never waits, since its delete has already happened.
Miss(w) == LET m == me[w] n == Head(m.wants) IN
  /\ At(w, "latch") /\ nodes[n].latch # Free
  /\ Local(w, Unlatching(CASE m.next = "exchange" -> [m EXCEPT !.pc = "await"]
                           [] m.goal \in {"find", "sweep"} ->
                                [Again(m, m.goal) EXCEPT !.pc = "await", !.wants = <<n>>]
                           [] m.setbacks + 1 = Setbacks -> Returning(<<>>)
                           [] OTHER -> Again([m EXCEPT !.setbacks = @ + 1], "merge")))

Retrying(m) == IF m.record = None THEN Again(m, m.goal) ELSE PinnedWithLeaf(m, m.slot, m.record)

\* If its record's leaf is retired, it follows the record to the leaf's heir.
Await(w) == LET m == me[w] holder == nodes[Head(m.wants)].latch IN
  /\ At(w, "await")
  /\ Local(w, CASE holder \in Workers -> [m EXCEPT !.pc = "poll"]
                [] holder = Retired /\ m.record # None ->
                     [Again(m, "follow") EXCEPT !.record = m.record]
                [] OTHER -> Retrying(m))

Wake(w) ==
  /\ At(w, "poll") /\ nodes[Head(me[w].wants)].latch \notin Workers
  /\ Local(w, Retrying(me[w]))

Marked(some, latch) ==
  [n \in DOMAIN nodes |-> IF n \in some THEN [nodes[n] EXCEPT !.latch = latch] ELSE nodes[n]]
Unlatched(w) == Marked({n \in DOMAIN nodes : nodes[n].latch = w}, Free)

Unlatch(w) ==
  /\ At(w, "unlatch")
  /\ nodes' = Unlatched(w)
  /\ header' = [r \in DOMAIN header |-> IF header[r] = w THEN Free ELSE header[r]]
  /\ Become(w, [me[w] EXCEPT !.pc = me[w].next, !.next = "idle"])
  /\ UNCHANGED <<size, journal, todo, crashes, history>>

-----------------------------------------------------------------------------
(* Changing. A journal entry is the one store that commits, `ref` into       *)
(* `slot` of `node`, and what must follow it.                                *)

Store(node, slot, ref) ==
  [node |-> node, slot |-> slot, ref |-> ref, key |-> 0, unlinks |-> {}, old |-> None, tally |-> 0]

\* After an append to the last leaf, a set that comes next tries that leaf first, if it covers the
\* key: last_leaf.ts. The operation carries the leaf, and its low fence.
Remembering(w) ==
  LET m == me[w]
      low == IF m.goal = "recall" THEN Op(w).low ELSE Max(LowFences(m.path, m.key) \cup {0})
      isLast == HighFences(m.path, m.key) = {}
  IN IF isLast /\ Len(todo[w]) > 1 /\ todo[w][2].kind = "set" /\ todo[w][2].key >= low
     THEN [todo[w] EXCEPT ![2].leaf = LeafOf(w), ![2].low = low] ELSE todo[w]

\* Nobody else can see the nodes that are `built`. It goes on as `after` once the change is over.
Arm(w, entry, built, after) ==
  /\ nodes' = nodes \o built
  /\ journal' = [journal EXCEPT ![w] = entry]
  /\ Become(w, [after EXCEPT !.pc = "commit", !.next = after.pc])
  /\ todo' = IF entry.tally = 1 THEN [todo EXCEPT ![w] = Remembering(w)] ELSE todo
  /\ UNCHANGED <<header, size, crashes, history>>

\* The live entries for its key that were appended between its search and its latch.
Missed(w) == {i \in LiveSlots(LeafOf(w)) : i > me[w].count /\ nodes[LeafOf(w)].keys[i] = me[w].key}
MayInsert(w) == At(w, "insert") /\ Missed(w) = {}

Recheck(w) == LET slot == Min(Missed(w)) IN
  /\ At(w, "insert") /\ ~MayInsert(w) /\ me[w].goal = "find"
  /\ Local(w, Unlatching(PinnedWithLeaf(me[w], slot, nodes[LeafOf(w)].refs[slot])))

Recalls(w) == At(w, "idle") /\ todo[w] # <<>> /\ Op(w).leaf # 0 /\ Begin(w, Op(w))

\* It has seen none of the leaf's entries, so it looks at them all under the latch.
Recall(w) == LET leaf == Op(w).leaf IN
  /\ Recalls(w) /\ nodes[leaf].latch = Free
  /\ nodes' = [nodes EXCEPT ![leaf].latch = w]
  /\ Become(w, [Idle EXCEPT !.pc = "insert", !.goal = "recall", !.key = Op(w).key, !.path = <<leaf>>])
  /\ UNCHANGED <<header, size, journal, todo, crashes>>

MissRecall(w) ==
  /\ Recalls(w) /\ nodes[Op(w).leaf].latch # Free
  /\ Become(w, Again(Starting(Op(w)), "find"))
  /\ UNCHANGED <<shared, todo, crashes>>

\* Anything but an append needs a search.
Forget(w) ==
  /\ At(w, "insert") /\ me[w].goal = "recall"
  /\ ~MayInsert(w) \/ Width(LeafOf(w)) = LeafEntries
  /\ Local(w, Unlatching(Again(me[w], "find")))

ArmAppend(w) == LET leaf == LeafOf(w) IN
  /\ MayInsert(w) /\ Width(leaf) < LeafEntries
  /\ Arm(w, [Store(leaf, Width(leaf) + 1, Op(w).value) EXCEPT !.key = me[w].key, !.tally = 1],
         <<>>, Returning(<<>>))

ArmExchange(w) ==
  LET m == me[w]
      isDelete == Op(w).value = None
      live == Size(LeafOf(w)) - 1
      isSmall == 2 * live <= LeafEntries /\ live % Max({LeafEntries \div 8, 1}) = 0
  IN /\ At(w, "exchange")
     /\ Arm(w, [Store(LeafOf(w), m.slot, Op(w).value) EXCEPT
                  !.key = m.key, !.old = m.record, !.tally = IF isDelete THEN -1 ELSE 0],
            <<>>, CASE m.goal = "sweep" -> [m EXCEPT !.pc = "sweep"]
                    [] isDelete /\ isSmall -> Again(m, "merge")
                    [] OTHER -> Returning(<<>>))

\* The store itself. A recovery makes it again, whether or not it was made before.
Commit(w) == LET j == journal[w] IN
  /\ At(w, "commit")
  /\ nodes' = IF j.slot > Width(j.node)
              THEN [nodes EXCEPT ![j.node].keys = Append(@, j.key),
                                 ![j.node].refs = Append(@, j.ref)]
              ELSE [nodes EXCEPT ![j.node].refs[j.slot] = j.ref]
  /\ Become(w, [me[w] EXCEPT !.pc = "retire"])
  /\ CASE ~nodes[j.node].isLeaf \/ ~IsRunning(call[w]) -> UNCHANGED history
       [] IsClear(Op(w)) -> Remove(j.key)
       [] OTHER -> Change(w, EntryOf(j.key, j.old))
  /\ UNCHANGED <<header, size, journal, todo, crashes>>

Retire(w) == LET j == journal[w] IN
  /\ At(w, "retire")
  /\ nodes' = Marked(j.unlinks, Retired)
  /\ header' = IF j.old = None THEN header ELSE [header EXCEPT ![j.old] = Retired]
  /\ size' = size + j.tally
  /\ journal' = [journal EXCEPT ![w] = Unarmed]
  /\ Become(w, [me[w] EXCEPT !.pc = IF me[w].next = "sweep" THEN "sweep" ELSE "unlatch"])
  /\ UNCHANGED <<todo, crashes, history>>

-----------------------------------------------------------------------------
(* Sweeping: sweeper.ts. A clear latches a leaf once, and deletes its keys   *)
(* in order. It has the latch before each claim, so it may not wait for one. *)

Unswept(w) == {i \in LiveSlots(LeafOf(w)) : nodes[LeafOf(w)].keys[i] >= Op(w).key}
AtNextEntry(w) ==
  LET leaf == nodes[LeafOf(w)]
      slot == CHOOSE i \in Unswept(w) : \A j \in Unswept(w) : leaf.keys[i] <= leaf.keys[j]
  IN [me[w] EXCEPT !.slot = slot, !.key = leaf.keys[slot], !.record = leaf.refs[slot]]

ClaimNext(w) == LET m == AtNextEntry(w) IN
  /\ At(w, "sweep") /\ Unswept(w) # {}
  /\ header[m.record] = Free /\ header' = [header EXCEPT ![m.record] = w]
  /\ Become(w, [m EXCEPT !.pc = "exchange"])
  /\ UNCHANGED <<nodes, size, journal, todo, crashes, history>>

\* It leaves the leaf, goes on as `after`, and then sweeps on from a key.
LeaveLeaf(w, after, key) ==
  /\ Become(w, Unlatching(after))
  /\ todo' = [todo EXCEPT ![w][1].key = key]
  /\ UNCHANGED <<shared, crashes, history>>

\* A record that another worker holds is deleted in the usual way, which waits.
MissClaim(w) == LET m == AtNextEntry(w) IN
  /\ At(w, "sweep") /\ Unswept(w) # {} /\ header[m.record] # Free
  /\ LeaveLeaf(w, Again(m, "find"), m.key + 1)

\* It merges once it has swept all the children of a node.
EndSweep(w) ==
  LET m == [me[w] EXCEPT !.key = Op(w).key]
      isLastChild == Turn(m.path[2], m.key) = Width(m.path[2])
  IN /\ At(w, "sweep") /\ Unswept(w) = {}
     /\ LeaveLeaf(w, IF isLastChild THEN Again(m, "merge") ELSE Returning(<<>>),
                  Min(HighFences(m.path, m.key) \cup {Top}))

-----------------------------------------------------------------------------
(* Reshaping. Nodes are never split or joined in place: copies are built,    *)
(* and take their place with one store.                                      *)

\* What it takes to replace the parent of a node of the path: that parent, and its own.
Above(path, at) == SubSeq(path, at + 1, Min({at + 2, Len(path)}))

\* Puts the last node that is `built` in place of the path's node `at`. A scan trusts a leaf until
\* it is retired, so its heirs are born latched, and cannot change before then.
Publish(w, at, built, unlinks) ==
  LET m == me[w]
      parent == m.path[at + 1]
      heirs == [i \in DOMAIN built |->
                  IF built[i].isLeaf THEN [built[i] EXCEPT !.latch = w] ELSE built[i]]
      store == Store(parent, Turn(parent, m.key), Len(nodes) + Len(built))
  IN Arm(w, [store EXCEPT !.unlinks = unlinks], heirs, Again([m EXCEPT !.setbacks = 0], m.goal))

\* The leaf is full. It is compacted, or else the highest full node in a row above it is split.
Grow(w) ==
  LET m == me[w]
      at == Min({i \in 1 .. Len(m.path) - 1 : Width(m.path[i + 1]) < Fanout})
  IN /\ MayInsert(w) /\ Width(LeafOf(w)) = LeafEntries /\ m.goal = "find"
     /\ CASE 4 * Size(LeafOf(w)) <= 3 * LeafEntries ->
               Local(w, Latching(m, <<m.path[2]>>, "compact"))
          [] at = 1 -> Local(w, Latching([m EXCEPT !.at = 1], Above(m.path, 1), "split"))
          [] OTHER -> /\ nodes' = Unlatched(w)
                      /\ Become(w, Latching([m EXCEPT !.at = at],
                                            <<m.path[at]>> \o Above(m.path, at), "split"))
                      /\ UNCHANGED <<header, size, journal, todo, crashes, history>>

Compact(w) == At(w, "compact") /\ Publish(w, 1, <<Compacted(LeafOf(w))>>, {LeafOf(w)})

\* When the root splits, the copy of the anchor is the new root.
Split(w) ==
  LET m == me[w]
      node == m.path[m.at]
      parent == m.path[m.at + 1]
      halves == Halves(node, m.key)
      turn == Turn(parent, m.key)
      top == Spliced(parent, turn, turn, <<halves.separator>>, <<Len(nodes) + 1, Len(nodes) + 2>>)
      built == <<halves.left, halves.right, top>>
  IN IF parent = Anchor THEN Publish(w, m.at, built, {node})
     ELSE Publish(w, m.at + 1, built, {node, parent})
SplitLeaf(w) == At(w, "split") /\ me[w].at = 1 /\ Split(w)
SplitInner(w) == At(w, "split") /\ me[w].at > 1 /\ Split(w)

\* It looks, with no latch, for the lowest node on its path that would fit in one with a neighbour.
Shrink(w) ==
  LET m == me[w]
      pair(at, first) == SubSeq(nodes[m.path[at + 1]].refs, first, first + 1)
      firsts(at) == LET parent == m.path[at + 1] turn == Turn(parent, m.key) IN
        {f \in {turn - 1, turn} \cap 1 .. Width(parent) - 1 :
           ShouldMerge(pair(at, f)[1], pair(at, f)[2])}
      places == {at \in 1 .. Len(m.path) - 2 : firsts(at) # {}}
      at == Min(places)
      first == Min(firsts(at))
  IN /\ At(w, "shrink")
     /\ Local(w, IF places = {} THEN Returning(<<>>)
                 ELSE Latching([m EXCEPT !.at = at, !.slot = first, !.pair = pair(at, first)],
                               pair(at, first) \o Above(m.path, at), "merge"))

MayMerge(w) == At(w, "merge") /\ ShouldMerge(me[w].pair[1], me[w].pair[2])

\* The two have grown since it looked.
Spare(w) == At(w, "merge") /\ ~MayMerge(w) /\ Local(w, Unlatching(Returning(<<>>)))

\* When the root's last two children merge, they take its place.
Merge(w) ==
  LET m == me[w]
      parent == m.path[m.at + 1]
      merged == Joined(m.pair[1], nodes[parent].keys[m.slot], m.pair[2])
      top == Spliced(parent, m.slot, m.slot + 1, <<>>, <<Len(nodes) + 1>>)
      isLastPair == m.path[m.at + 2] = Anchor /\ Width(parent) = 2
  IN Publish(w, m.at + 1, IF isLastPair THEN <<merged>> ELSE <<merged, top>>,
             Range(m.pair) \cup {parent})
MergeLeaves(w) == MayMerge(w) /\ me[w].at = 1 /\ Merge(w)
MergeInner(w) == MayMerge(w) /\ me[w].at > 1 /\ Merge(w)

-----------------------------------------------------------------------------
(* Dying. A worker loses its local variables. A recoverer then takes Commit, *)
(* Retire and Unlatch in its name, and may die in turn.                      *)

Crash(w) ==
  /\ crashes < Crashes /\ crashes' = crashes + 1
  /\ me[w].pc \notin {"idle", "dead", "gone"}
  /\ Become(w, [Idle EXCEPT !.pc = "dead"])
  /\ UNCHANGED <<shared, todo, history>>

Recover(w) ==
  /\ At(w, "dead")
  /\ Local(w, [Idle EXCEPT !.pc = IF journal[w] = Unarmed THEN "unlatch" ELSE "commit",
                           !.next = "gone"])

Step(w) ==
  \/ LoadRoot(w) \/ LoadChild(w) \/ LoadCounts(w) \/ LoadRecord(w) \/ CheckHeader(w) \/ Return(w)
  \/ Trust(w) \/ CheckEntry(w) \/ CheckLeaf(w) \/ Yield(w)
  \/ Freeze(w) \/ MissFreeze(w)
  \/ LockCandidate(w) \/ ConfirmEntry(w) \/ ConfirmCount(w) \/ ConfirmLeaf(w)
  \/ Claim(w) \/ Latch(w) \/ Miss(w) \/ Await(w) \/ Wake(w) \/ Unlatch(w)
  \/ Recall(w) \/ MissRecall(w) \/ Forget(w)
  \/ Recheck(w) \/ ArmAppend(w) \/ ArmExchange(w) \/ Commit(w) \/ Retire(w)
  \/ ClaimNext(w) \/ MissClaim(w) \/ EndSweep(w)
  \/ Grow(w) \/ Compact(w) \/ SplitLeaf(w) \/ SplitInner(w)
  \/ Shrink(w) \/ Spare(w) \/ MergeLeaves(w) \/ MergeInner(w)
  \/ Recover(w)
Steps == \E w \in Workers : Step(w) \/ Crash(w)
Spec == Init /\ [][Steps]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Step(w))

-----------------------------------------------------------------------------
(* With Refines, ScanKeepsPromise and RetriesAreBounded: the properties.     *)

\* The refinement mapping: a search for a key would find its value, in one entry.
TreeHoldsMap ==
  /\ \A k \in Keys :
       LET leaf == LeafFor(Anchor, k)
           slots == {i \in LiveSlots(leaf) : nodes[leaf].keys[i] = k}
       IN Cardinality(slots) <= 1 /\ {nodes[leaf].refs[i] : i \in slots} = {map[k]} \ {None}
  /\ \A n \in Linked : Width(n) <= IF nodes[n].isLeaf THEN LeafEntries ELSE Fanout

\* What the allocator asks of the map: it never retires what is linked, and reads only what it
\* pinned before that could be freed.
NoUseAfterFree ==
  /\ \A n \in Linked : nodes[n].latch # Retired
  /\ \A k \in Keys : map[k] # None => header[map[k]] # Retired
  /\ \A w \in Workers : At(w, "yield") => me[w].isPinGood

IsOver(w) == At(w, "gone") \/ (At(w, "idle") /\ todo[w] = <<>>)

\* Once all have ended or been recovered, no lock is held, no node has leaked, the size is exact.
NothingIsLost == (\A w \in Workers : IsOver(w)) =>
  /\ \A n \in DOMAIN nodes : nodes[n].latch = IF n \in Linked THEN Free ELSE Retired
  /\ \A r \in DOMAIN header : header[r] \notin Workers
  /\ size = Cardinality({k \in Keys : map[k] # None})

\* Splits and merges do not undo each other for ever. No model needs nearly so many nodes.
ReshapingEnds == Len(nodes) < 40

CallsReturn == <>(\A w \in Workers : IsOver(w))
=============================================================================
