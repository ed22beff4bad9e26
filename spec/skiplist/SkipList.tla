------------------------------ MODULE SkipList ------------------------------
(* The writers: tree.ts and reshaper.ts in src/kernel/skiplist. An action is *)
(* one atomic access to the tree, or a section under latches. A writer       *)
(* claims the record's header, latches from the leaf upwards, and lets go of *)
(* everything before it waits. It arms its journal, commits with one store,  *)
(* and retires what that store unlinked.                                     *)
EXTENDS Values

-----------------------------------------------------------------------------
(* Locks. A node that can be latched is live, and so is still the child of a *)
(* parent that can be.                                                       *)

Latch(w) == LET m == me[w] n == Head(m.wants) IN
  /\ At(w, "latch") /\ nodes[n].latch = Free
  /\ nodes' = [nodes EXCEPT ![n].latch = w]
  /\ Become(w, [m EXCEPT !.wants = Tail(@), !.pc = IF Len(m.wants) = 1 THEN m.next ELSE @])
  /\ UNCHANGED <<values, size, journal, rest, history>>

\* A merge never waits, since its delete has already happened.
Miss(w) == LET m == me[w] n == Head(m.wants) IN
  /\ At(w, "latch") /\ nodes[n].latch # Free
  /\ Local(w, Unlatching(
       IF m.next = "exchange" THEN [m EXCEPT !.pc = "await"]
       ELSE IF m.goal # "merge" THEN [Again(m, m.goal) EXCEPT !.pc = "await", !.wants = <<n>>]
       ELSE IF m.setbacks + 1 = Setbacks THEN Done(m)
       ELSE Again([m EXCEPT !.setbacks = @ + 1], "merge")))

Retrying(m) == IF m.record = None THEN Again(m, m.goal) ELSE PinnedWithLeaf(m, m.slot, m.record)

\* If its record's leaf is retired, it follows the record to the leaf's heir.
Await(w) == LET m == me[w] holder == nodes[Head(m.wants)].latch IN
  /\ At(w, "await")
  /\ Local(w, CASE holder \in Workers -> [m EXCEPT !.pc = "poll", !.holder = holder]
                [] holder = Retired /\ m.record # None ->
                     [Again(m, "follow") EXCEPT !.record = m.record]
                [] OTHER -> Retrying(m))

Wake(w) ==
  /\ At(w, "poll") /\ nodes[Head(me[w].wants)].latch # me[w].holder
  /\ Local(w, Retrying(me[w]))

\* A wait that lasts too long throws, and the call has then changed nothing more.
TimeOut(w) ==
  /\ IsStepwise /\ me[w].pc \in {"poll", "claim", "open", "write", "header", "yield", "relock"}
  /\ Local(w, Unlatching(Returning(TimedOut)))

Marked(some, latch) ==
  [n \in DOMAIN nodes |-> IF n \in some THEN [nodes[n] EXCEPT !.latch = latch] ELSE nodes[n]]
Latches(w) == {n \in DOMAIN nodes : nodes[n].latch = w}

\* Only the split of an inner node lets go of one latch in order to take others.
Unlatch(w) ==
  /\ At(w, "unlatch")
  /\ nodes' = Marked(Latches(w), Free)
  /\ Release(w, Claims(w))
  /\ Become(w, [me[w] EXCEPT !.pc = me[w].next, !.hasCounted = FALSE,
                             !.next = IF @ = "latch" THEN "split" ELSE "idle"])
  /\ UNCHANGED <<wraps, size, journal, rest, history>>

\* One word of an Unlatch. Any order will do.
UnlatchOne(w) ==
  /\ IsStepwise /\ At(w, "unlatch")
  /\ \/ \E n \in Latches(w) : nodes' = Marked({n}, Free) /\ UNCHANGED <<header, records>>
     \/ \E r \in Claims(w) : Release(w, {r}) /\ UNCHANGED nodes
  /\ UNCHANGED <<wraps, size, journal, me, rest, history>>

-----------------------------------------------------------------------------
(* Changing. A journal entry is the one store that commits, `ref` into       *)
(* `slot` of `node`, and what must follow it.                                *)

Store(node, slot, ref) ==
  [node |-> node, slot |-> slot, ref |-> ref, key |-> 0, unlinks |-> {}, old |-> None, tally |-> 0]

\* It goes on as `after` once the change is over.
Arm(w, entry, after) ==
  /\ journal' = [journal EXCEPT ![w] = entry]
  /\ Become(w, [after EXCEPT !.pc = "commit", !.next = after.pc])
  /\ UNCHANGED <<wraps, size, crashes, history>>

\* Nobody else can see it yet. One that a write inserts is open before they can.
Create(w) ==
  LET isOpen == Op(w).kind = "write" /\ me[w].aim = "insert"
      record == [Record(me[w].value) EXCEPT !.isOpen = isOpen, !.isCounter = Op(w).kind = "increment"]
  IN /\ header' = header @@ FreshRecord(w) :> IF isOpen THEN w ELSE Free
     /\ records' = records @@ FreshRecord(w) :> record

\* The live entries for its key that were appended between its search and its latch.
Missed(w) == {i \in LiveSlots(LeafOf(w)) : i > me[w].count /\ nodes[LeafOf(w)].keys[i] = me[w].key}
MayInsert(w) == At(w, "insert") /\ Missed(w) = {}

Recheck(w) == LET slot == Min(Missed(w)) IN
  /\ At(w, "insert") /\ ~MayInsert(w) /\ me[w].goal = "find"
  /\ Local(w, Unlatching(Present(w, me[w], slot, nodes[LeafOf(w)].refs[slot])))

\* After an append to the last leaf, the next insert tries that leaf first: last_leaf.ts.
Remembered(w) == LET m == me[w] IN
  IF ~IsStepwise /\ Len(todo[w]) = 1 THEN NoLeaf  \* No call is left: this only saves states.
  ELSE IF m.goal = "recall" THEN last[w]
  ELSE IF HighFences(m.path, m.key) # {} THEN NoLeaf
  ELSE [leaf |-> LeafOf(w), low |-> Max(LowFences(m.path, m.key) \cup {0})]

Recalls(w) == Now(w).pc = "recall" /\ Now(w).key >= last[w].low

\* It has seen none of the leaf's entries, so it looks at them all under the latch.
Recall(w) == LET leaf == last[w].leaf IN
  /\ Recalls(w) /\ nodes[leaf].latch = Free /\ Begins(w)
  /\ nodes' = [nodes EXCEPT ![leaf].latch = w]
  /\ Become(w, [Now(w) EXCEPT !.pc = "insert", !.goal = "recall", !.path = <<leaf>>])
  /\ UNCHANGED <<values, size, journal, rest>>

Forgetting(w, locals) ==
  /\ last' = [last EXCEPT ![w] = NoLeaf] /\ Become(w, locals) /\ Begins(w)
  /\ UNCHANGED <<shared, todo, crashes>>

MissRecall(w) == Recalls(w) /\ nodes[last[w].leaf].latch # Free /\ Forgetting(w, Again(Now(w), "find"))

\* The key is below the leaf, or the epoch has moved, so that the leaf may have been freed.
SkipRecall(w) ==
  /\ Now(w).pc = "recall" /\ (~Recalls(w) \/ MayHavePassed)
  /\ Forgetting(w, Again(Now(w), "find"))

\* Anything but an append needs a search.
Forget(w) ==
  /\ At(w, "insert") /\ me[w].goal = "recall"
  /\ ~MayInsert(w) \/ Width(LeafOf(w)) = LeafEntries
  /\ Forgetting(w, Unlatching(Again(me[w], "find")))

ArmAppend(w) == LET leaf == LeafOf(w) IN
  /\ MayInsert(w) /\ Width(leaf) < LeafEntries
  /\ Create(w)
  /\ Arm(w, [Store(leaf, Width(leaf) + 1, FreshRecord(w)) EXCEPT !.key = me[w].key, !.tally = 1],
         IF Op(w).kind # "write" THEN Returning(<<>>)
         ELSE [Looking(me[w]) EXCEPT !.pc = "write", !.record = FreshRecord(w)])
  /\ last' = [last EXCEPT ![w] = Remembered(w)]
  /\ UNCHANGED <<nodes, todo>>

ArmExchange(w) ==
  LET m == me[w]
      isDelete == m.value = None
      live == Size(LeafOf(w)) - 1
      isSmall == 2 * live <= LeafEntries /\ live % Max({LeafEntries \div 8, 1}) = 0
  IN /\ At(w, "exchange")
     /\ IF isDelete THEN UNCHANGED <<header, records>> ELSE Create(w)
     /\ Arm(w, [Store(LeafOf(w), m.slot, IF isDelete THEN None ELSE FreshRecord(w)) EXCEPT
                  !.key = m.key, !.old = m.record, !.tally = IF isDelete THEN -1 ELSE 0],
            IF m.goal = "sweep" THEN [m EXCEPT !.pc = "sweep"]
            ELSE IF isDelete /\ isSmall THEN Again(m, "merge")
            ELSE IF Op(w).kind = "write" THEN Looking(m) ELSE Done(m))
     /\ todo' = IF IsClear(Op(w)) THEN [todo EXCEPT ![w][1].done = @ + 1] ELSE todo
     /\ UNCHANGED <<nodes, last>>

IsStored(j) == j.slot <= Width(j.node) /\ nodes[j.node].refs[j.slot] = j.ref

\* The store itself. A recovery makes it again, whether or not it was made before.
Commit(w) == LET j == journal[w] IN
  /\ At(w, "commit")
  /\ nodes' = IF j.slot > Width(j.node)
              THEN [nodes EXCEPT ![j.node].keys = Append(@, j.key),
                                 ![j.node].refs = Append(@, j.ref)]
              ELSE [nodes EXCEPT ![j.node].refs[j.slot] = j.ref]
  /\ Become(w, [me[w] EXCEPT !.pc = "retire"])
  /\ IF ~nodes[j.node].isLeaf \/ IsStored(j) THEN UNCHANGED history
     ELSE IF Op(w).kind \in {"clear", "write"} THEN Put(w, j.key, ValueOf(j.ref))
     ELSE Change(w, EntryOf(j.key, ValueOf(j.old)), ValueOf(j.ref))
  /\ UNCHANGED <<values, size, journal, rest>>

Retire(w) == LET j == journal[w] IN
  /\ At(w, "retire")
  /\ nodes' = Marked(j.unlinks, Retired)
  /\ header' = IF j.old = None THEN header ELSE [header EXCEPT ![j.old] = Retired]
  /\ size' = size + j.tally
  /\ journal' = [journal EXCEPT ![w] = Unarmed]
  /\ Become(w, [me[w] EXCEPT !.pc = IF me[w].next = "sweep" THEN "sweep" ELSE "unlatch"])
  /\ UNCHANGED <<records, wraps, rest, history>>

\* One word of a Retire. Any order will do.
RetireOne(w) == LET j == journal[w] IN
  /\ IsStepwise /\ At(w, "retire")
  /\ \/ \E n \in j.unlinks \cap Latches(w) : nodes' = Marked({n}, Retired) /\ UNCHANGED header
     \/ /\ j.old \in Claims(w)
        /\ header' = [header EXCEPT ![j.old] = Retired] /\ UNCHANGED nodes
  /\ UNCHANGED <<records, wraps, size, journal, me, rest, history>>

-----------------------------------------------------------------------------
(* Sweeping: sweeper.ts. A clear latches a leaf once, and deletes its keys   *)
(* in order. It has the latch before each claim, so it may not wait for one. *)

Unswept(w) ==
  {i \in LiveSlots(LeafOf(w)) : ~IsSwept(Op(w)) /\ Covers(Op(w), nodes[LeafOf(w)].keys[i])}
AtNextEntry(w) ==
  LET leaf == nodes[LeafOf(w)]
      slot == CHOOSE i \in Unswept(w) : \A j \in Unswept(w) : Precedes(Op(w), leaf.keys[i], leaf.keys[j])
  IN [me[w] EXCEPT !.slot = slot, !.key = leaf.keys[slot], !.record = leaf.refs[slot]]

ClaimNext(w) == LET m == AtNextEntry(w) IN
  /\ At(w, "sweep") /\ Unswept(w) # {}
  /\ header[m.record] = Free /\ header' = [header EXCEPT ![m.record] = w]
  /\ Become(w, [m EXCEPT !.pc = "exchange"])
  /\ UNCHANGED <<nodes, records, wraps, size, journal, rest, history>>

\* It leaves the leaf, goes on as `after`, and then sweeps on from a key.
LeaveLeaf(w, after, key) ==
  /\ Become(w, Unlatching(after))
  /\ todo' = [todo EXCEPT ![w][1].key = key]
  /\ UNCHANGED <<shared, last, crashes, history>>

\* A record that another worker holds is deleted in the usual way, which waits. So is one that was
\* written between the load of its header and the swap.
MissClaim(w) == LET m == AtNextEntry(w) IN
  /\ At(w, "sweep") /\ Unswept(w) # {}
  /\ header[m.record] # Free \/ records[m.record].version > 0 \/ wraps > 0
  /\ LeaveLeaf(w, [Looking(m) EXCEPT !.aim = "held"], Past(Op(w), m.key))

\* It merges once it has swept all the children of a node, and at the end.
EndSweep(w) ==
  LET op == Op(w)
      m == [me[w] EXCEPT !.key = op.key]
      isLastChild == Turn(m.path[2], m.key) = IF op.isUp THEN Width(m.path[2]) ELSE 1
      inLeaf == IF op.isUp THEN op.key ELSE IF HasMore(w, m) THEN PastFence(w, m) + 1 ELSE op.to
  IN /\ At(w, "sweep") /\ Unswept(w) = {}
     /\ LeaveLeaf(w, IF isLastChild \/ IsSwept(op) \/ ~HasMore(w, m)
                     THEN Again([m EXCEPT !.key = inLeaf], "merge") ELSE Returning(<<>>),
                  PastFence(w, m))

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
  IN /\ nodes' = nodes \o heirs
     /\ Arm(w, [store EXCEPT !.unlinks = unlinks], Again([m EXCEPT !.setbacks = 0], m.goal))
     /\ UNCHANGED <<header, records, last, todo>>

\* The leaf is full. It is compacted, or else the highest full node in a row above it is split.
Grow(w) ==
  LET m == me[w]
      at == Min({i \in 1 .. Len(m.path) - 1 : Width(m.path[i + 1]) < Fanout})
  IN /\ MayInsert(w) /\ Width(LeafOf(w)) = LeafEntries /\ m.goal = "find"
     /\ CASE 4 * Size(LeafOf(w)) <= 3 * LeafEntries ->
               Local(w, Latching(m, <<m.path[2]>>, "compact"))
          [] at = 1 -> Local(w, Latching([m EXCEPT !.at = 1], Above(m.path, 1), "split"))
          [] OTHER -> Local(w, [Latching(m, <<m.path[at]>> \o Above(m.path, at), "latch") EXCEPT
                                  !.pc = "unlatch", !.at = at])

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

\* It picks the pair to merge with no latch, and so checks it again under them.
Judged(m, a, b) ==
  IF ShouldMerge(m.at = 1, a, b)
  THEN Latching([m EXCEPT !.sizes = <<>>], m.pair \o Above(m.path, m.at), "merge")
  ELSE NextPair(m)

LoadSibling(w) ==
  LET m == [me[w] EXCEPT !.pair = Append(@, nodes[me[w].path[me[w].at + 1]].refs[me[w].slot + Len(@)])]
  IN /\ At(w, "sibling")
     /\ Local(w, IF Len(m.pair) = 1 THEN m
                 ELSE IF m.at = 1 THEN [m EXCEPT !.pc = "size"]
                 ELSE Judged(m, Size(m.pair[1]), Size(m.pair[2])))

\* A delete lowers its leaf's count of live entries a moment after its commit.
StatedSizes(leaf) ==
  LET IsDeleting(j) == j.node = leaf /\ j.tally = -1 /\ IsStored(j)
  IN {Size(leaf)} \cup IF IsStepwise /\ \E v \in Workers : IsDeleting(journal[v])
                       THEN {Size(leaf) + 1} ELSE {}
SeeSize(w, live) == LET m == me[w] IN
  /\ At(w, "size") /\ live \in StatedSizes(m.pair[Len(m.sizes) + 1])
  /\ Local(w, IF m.sizes = <<>> THEN [m EXCEPT !.sizes = <<live>>] ELSE Judged(m, m.sizes[1], live))
LoadSize(w) == At(w, "size") /\ \E live \in 0 .. LeafEntries : SeeSize(w, live)

MayMerge(w) == LET m == me[w] IN
  At(w, "merge") /\ ShouldMerge(m.at = 1, Size(m.pair[1]), Size(m.pair[2]))

\* The two have grown since it looked.
Spare(w) == At(w, "merge") /\ ~MayMerge(w) /\ Local(w, Unlatching(Done(me[w])))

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
  /\ me[w].pc \notin {"dead", "gone"} /\ (IsStepwise \/ ~At(w, "idle"))
  /\ Become(w, [Idle EXCEPT !.pc = "dead"])
  /\ UNCHANGED <<shared, last, todo, history>>

Recover(w) ==
  /\ At(w, "dead")
  /\ Local(w, [Idle EXCEPT !.pc = IF journal[w] = Unarmed THEN "unlatch" ELSE "commit",
                           !.next = "gone"])

Step(w) ==
  \/ LoadRoot(w) \/ LoadChild(w) \/ LoadCounts(w) \/ LoadRecord(w) \/ CheckHeader(w) \/ Return(w)
  \/ ReadCount(w) \/ Trust(w) \/ CheckEntry(w) \/ CheckLeaf(w) \/ Yield(w) \/ YieldKey(w)
  \/ Freeze(w) \/ MissFreeze(w) \/ LockCandidate(w) \/ AwaitCandidate(w)
  \/ ConfirmEntry(w) \/ ConfirmCount(w) \/ ConfirmLeaf(w)
  \/ LoadWraps(w) \/ Claim(w) \/ CompareWraps(w) \/ Add(w) \/ MissAdd(w) \/ Seal(w)
  \/ Open(w) \/ Write(w) \/ CountWrap(w)
  \/ Latch(w) \/ Miss(w) \/ Await(w) \/ Wake(w) \/ Unlatch(w) \/ UnlatchOne(w)
  \/ Recall(w) \/ MissRecall(w) \/ SkipRecall(w) \/ Forget(w)
  \/ Recheck(w) \/ ArmAppend(w) \/ ArmExchange(w) \/ Commit(w) \/ Retire(w) \/ RetireOne(w)
  \/ ClaimNext(w) \/ MissClaim(w) \/ EndSweep(w)
  \/ Grow(w) \/ Compact(w) \/ SplitLeaf(w) \/ SplitInner(w)
  \/ LoadSibling(w) \/ LoadSize(w) \/ Spare(w) \/ MergeLeaves(w) \/ MergeInner(w)
  \/ Recover(w)
Next == \E w \in Workers : Step(w) \/ Crash(w) \/ TimeOut(w)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Step(w))

-----------------------------------------------------------------------------
(* With Refines, ScanKeepsPromise and RetriesAreBounded: the properties.     *)

\* The refinement mapping: a search for a key would find its value, in one entry.
TreeHoldsMap ==
  /\ \A k \in Keys :
       /\ Cardinality(SlotsOf(k)) <= 1
       /\ {ValueOf(r) : r \in RecordsOf(k)} = {map[k]} \ {None}
  /\ \A n \in Linked : Width(n) <= IF nodes[n].isLeaf THEN LeafEntries ELSE Fanout

\* What the allocator asks of the map: it never retires what is linked, and reads only what it
\* pinned before that could be freed.
NoUseAfterFree ==
  /\ \A n \in Linked :
       /\ nodes[n].latch # Retired
       /\ nodes[n].isLeaf => \A r \in Range(nodes[n].refs) \ {None} : header[r] # Retired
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
