------------------------------ MODULE SkipList ------------------------------
(* The map's protocol: src/skiplist/tree.ts, search.ts, reshape.ts and       *)
(* cursor.ts. An action is one atomic access to the tree, or a section under *)
(* latches. Readers take no latch. A writer claims the record's header,      *)
(* latches from the leaf upwards, and lets go of everything before it waits. *)
(* It arms its journal, commits with one store, and retires what that store  *)
(* unlinked.                                                                 *)
EXTENDS Nodes, OrderedMap
CONSTANTS Starts,    \* each is a tree, and the operations of each worker
          Setbacks,  \* how many failed attempts a merge is worth
          Crashes    \* how many deaths there may be, those of recoverers included
VARIABLES header,    \* per record. A record is named by its value, which never changes.
          size,
          journal,   \* per worker: the change that it has armed
          todo,      \* per worker: its operations, from the present one on
          me,        \* per worker: its local variables
          crashes
vars == <<nodes, header, size, journal, todo, me, crashes, map, call>>
\* `map` and `call` are OrderedMap's. They are history: no guard or stored value depends on them.
history == <<map, call>>
shared == <<nodes, header, size, journal>>

Unarmed == [node |-> 0]
Top == 1000  \* above every key. Keys are 10 apart, so that key + 1 is just past one.
Idle == [
  pc |-> "idle",
  next |-> "idle",    \* where it goes once it has taken its latches, or released them
  goal |-> "find",    \* why it descends: to "find", "follow" a record, "merge" or "scan"
  key |-> 0,          \* what it descends towards. For a scan: the first key that it may yet yield.
  path |-> <<>>,      \* the nodes that it came through, from the latest up to the anchor
  slots |-> {},       \* the entries that it has yet to load
  count |-> 0,        \* how many entries the leaf had
  slot |-> 0,         \* where its record is, or the left one of two children to merge
  record |-> 0,
  wants |-> <<>>,     \* the latches that it has yet to take, or the one that it missed
  at |-> 0,           \* the place in its path of the node to split or merge
  pair |-> <<>>,      \* the nodes to merge
  setbacks |-> 0,
  run |-> {},         \* a scan's copy of the leaf
  isPinGood |-> TRUE, \* history: the scan's record had not been retired when it was pinned
  result |-> <<>>]

Op(w) == Head(todo[w])
At(w, pc) == me[w].pc = pc
Become(w, locals) == me' = [me EXCEPT ![w] = locals]
LeafOf(w) == Head(me[w].path)
\* Between two attempts it is outside any epoch, and keeps no reference that it has not pinned.
Again(m, goal) ==
  [Idle EXCEPT !.pc = "root", !.goal = goal, !.key = m.key, !.result = m.result, !.setbacks = m.setbacks]
PinnedWithLeaf(m, slot, record) ==
  [Again(m, "find") EXCEPT !.pc = "claim", !.path = <<Head(m.path)>>, !.slot = slot, !.record = record]
Returning(result) == [Idle EXCEPT !.pc = "return", !.result = result]
Latching(m, wants, next) == [m EXCEPT !.pc = "latch", !.wants = wants, !.next = next]
Unlatching(m) == [m EXCEPT !.pc = "unlatch", !.next = m.pc]

Init == \E start \in Starts :
  LET entries == UNION {{<<n.keys[i], n.refs[i]>> : i \in {j \in DOMAIN n.refs : n.refs[j] # None}} :
                          n \in {n \in Range(start.nodes) : n.isLeaf}}
  IN /\ nodes = start.nodes
     /\ todo = start.todo
     /\ map = [k \in Keys |-> Max({None} \cup {e[2] : e \in {e \in entries : e[1] = k}})]
     /\ header = [r \in ({e[2] : e \in entries} \cup
                         {op.value : op \in UNION {Range(ops) : ops \in Range(todo)}}) \ {None} |-> Free]
     /\ size = Cardinality(entries)
     /\ journal = [w \in Workers |-> Unarmed]
     /\ me = [w \in Workers |-> Idle]
     /\ call = [w \in Workers |-> Ended(<<>>)]
     /\ crashes = 0

Return(w) ==
  /\ At(w, "return") /\ Become(w, Idle)
  /\ todo' = [todo EXCEPT ![w] = Tail(@)]
  /\ IF IsRunning(call[w]) THEN End(w, me[w].result) ELSE UNCHANGED history
  /\ UNCHANGED <<shared, crashes>>

\* A step that only reads shared memory.
Local(w, locals) == Become(w, locals) /\ UNCHANGED <<shared, todo, crashes, history>>

-----------------------------------------------------------------------------
(* Searching. A node that is reached may be unlinked meanwhile, but then it  *)
(* never changes again, and so shows the map as it was a moment ago.         *)

Descended(m, parent) ==
  LET child == nodes[parent].refs[Turn(parent, m.key)]
  IN [m EXCEPT !.path = <<child>> \o @,
               !.pc = IF ~nodes[child].isLeaf THEN "child" ELSE IF m.goal = "merge" THEN "shrink" ELSE "counts"]

\* A call begins with its first access.
LoadRoot(w) ==
  /\ \/ /\ At(w, "idle") /\ todo[w] # <<>> /\ Begin(w, Op(w))
        /\ Become(w, Descended([Idle EXCEPT !.path = <<Anchor>>,
                                 !.goal = IF IsScan(Op(w)) THEN "scan" ELSE "find",
                                 !.key = IF Op(w).kind = "reverse" THEN Top ELSE Op(w).key], Anchor))
     \/ /\ At(w, "root") /\ UNCHANGED history
        /\ Become(w, Descended([me[w] EXCEPT !.path = <<Anchor>>], Anchor))
  /\ UNCHANGED <<shared, todo, crashes>>

LoadChild(w) == At(w, "child") /\ Local(w, Descended(me[w], Head(me[w].path)))

Found(w, m, slot, record) ==
  CASE m.goal = "follow" /\ record # m.record -> Again(m, "find")
    [] record = None /\ Op(w).kind = "set" -> Latching(m, <<LeafOf(w)>>, "insert")
    [] record = None \/ Op(w).kind = "has" -> Returning(EntryOf(m.key, record))
    [] Op(w).kind = "get" -> [Again(m, "find") EXCEPT !.pc = "header", !.record = record]
    [] OTHER -> PinnedWithLeaf(m, slot, record)

\* A scan goes on to the next entry of its run, or else past the leaf's fence.
Onward(w, m) ==
  LET isUp == Op(w).kind = "scan"
      fences == IF isUp THEN HighFences(m.path, m.key) ELSE LowFences(m.path, m.key)
  IN CASE m.run # {} -> [m EXCEPT !.pc = "entry", !.record = 0, !.isPinGood = TRUE, !.count = 0]
       [] fences = {} -> Returning(m.result)
       [] OTHER -> Again([m EXCEPT !.key = IF isUp THEN Min(fences) ELSE Max(fences) - 1], "scan")

Loaded(w, m) ==
  CASE m.slots # {} -> [m EXCEPT !.pc = "record"]
    [] m.goal = "scan" -> Onward(w, m)
    [] OTHER -> Found(w, m, 0, None)

\* Entries below the count have their tags. A search for one key skips those with another tag.
LoadCounts(w) == LET m == me[w] keys == nodes[LeafOf(w)].keys IN
  /\ At(w, "counts")
  /\ Local(w, Loaded(w, [m EXCEPT !.count = Len(keys),
                                  !.slots = {i \in DOMAIN keys : m.goal = "scan" \/ keys[i] = m.key}]))

LoadRecord(w) ==
  LET slot == Min(me[w].slots)
      m == [me[w] EXCEPT !.slots = @ \ {slot}]
      entry == [slot |-> slot, key |-> nodes[LeafOf(w)].keys[slot], record |-> nodes[LeafOf(w)].refs[slot]]
      isAhead == IF Op(w).kind = "scan" THEN entry.key >= m.key ELSE entry.key <= m.key
  IN /\ At(w, "record")
     /\ Local(w, CASE entry.record = None -> Loaded(w, m)
                   [] m.goal # "scan" -> Found(w, m, slot, entry.record)
                   [] OTHER -> Loaded(w, [m EXCEPT !.run = IF isAhead THEN @ \cup {entry} ELSE @]))

\* A record is unlinked before it is retired, so the next search finds its heir.
CheckHeader(w) == LET m == me[w] IN
  /\ At(w, "header")
  /\ Local(w, IF header[m.record] = Retired THEN Again(m, "find") ELSE Returning(EntryOf(m.key, m.record)))

-----------------------------------------------------------------------------
(* Scanning. Between its entries a scan is outside any epoch, and pins only  *)
(* its leaf. A record in its run may have been freed, so it pins the record  *)
(* and then checks that a live leaf still has it.                            *)

Ahead(w) == LET run == me[w].run IN
  CHOOSE e \in run : \A f \in run : IF Op(w).kind = "scan" THEN e.key <= f.key ELSE e.key >= f.key

CheckEntry(w) ==
  /\ At(w, "entry")
  /\ Local(w, [me[w] EXCEPT !.pc = "leaf", !.record = nodes[LeafOf(w)].refs[Ahead(w).slot],
                            !.isPinGood = header[Ahead(w).record] # Retired])

\* It starts again just past the last key that it yielded, if that was in this leaf.
Resumed(w, m) ==
  IF m.result = <<>> THEN m.key
  ELSE LET last == m.result[Len(m.result)].key
       IN IF Op(w).kind = "scan" THEN Max({m.key, last + 1}) ELSE Min({m.key, last - 1})

CheckLeaf(w) == LET m == me[w] entry == Ahead(w) rest == m.run \ {entry} IN
  /\ At(w, "leaf")
  /\ Local(w, CASE nodes[LeafOf(w)].latch = Retired -> Again([m EXCEPT !.key = Resumed(w, m)], "scan")
                [] m.record = None -> Onward(w, [m EXCEPT !.run = rest])
                [] m.record # entry.record ->
                     Onward(w, [m EXCEPT !.run = rest \cup {[entry EXCEPT !.record = m.record]}])
                [] OTHER -> [m EXCEPT !.pc = "yield"])

\* The same load as CheckHeader.
Yield(w) == LET m == me[w] entry == Ahead(w) IN
  /\ At(w, "yield")
  /\ Local(w, Onward(w, IF header[m.record] = Retired THEN m
                        ELSE [m EXCEPT !.run = @ \ {entry}, !.result = @ \o EntryOf(entry.key, m.record)]))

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
                           [] m.goal = "find" -> [Again(m, "find") EXCEPT !.pc = "await", !.wants = <<n>>]
                           [] m.setbacks + 1 = Setbacks -> Returning(<<>>)
                           [] OTHER -> Again([m EXCEPT !.setbacks = @ + 1], "merge")))

Retrying(m) == IF m.record = None THEN Again(m, "find") ELSE PinnedWithLeaf(m, m.slot, m.record)

\* If its record's leaf is retired, it follows the record to the leaf's heir.
Await(w) == LET m == me[w] holder == nodes[Head(m.wants)].latch IN
  /\ At(w, "await")
  /\ Local(w, CASE holder \in Workers -> [m EXCEPT !.pc = "poll"]
                [] holder = Retired /\ m.record # None -> [Again(m, "follow") EXCEPT !.record = m.record]
                [] OTHER -> Retrying(m))

Wake(w) == At(w, "poll") /\ nodes[Head(me[w].wants)].latch \notin Workers /\ Local(w, Retrying(me[w]))

Unlatched(w) == [n \in DOMAIN nodes |-> IF nodes[n].latch = w THEN [nodes[n] EXCEPT !.latch = Free] ELSE nodes[n]]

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

\* Nobody else can see the nodes that are `built`. It goes on as `after` once the change is over.
Arm(w, entry, built, after) ==
  /\ nodes' = nodes \o built
  /\ journal' = [journal EXCEPT ![w] = entry]
  /\ Become(w, [after EXCEPT !.pc = "commit", !.next = after.pc])
  /\ UNCHANGED <<header, size, todo, crashes, history>>

\* The live entries for its key that were appended between its search and its latch.
Missed(w) == {i \in LiveSlots(LeafOf(w)) : i > me[w].count /\ nodes[LeafOf(w)].keys[i] = me[w].key}
MayInsert(w) == At(w, "insert") /\ Missed(w) = {}

Recheck(w) == LET slot == Min(Missed(w)) IN
  /\ At(w, "insert") /\ ~MayInsert(w)
  /\ Local(w, Unlatching(PinnedWithLeaf(me[w], slot, nodes[LeafOf(w)].refs[slot])))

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
            <<>>, IF isDelete /\ isSmall THEN Again(m, "merge") ELSE Returning(<<>>))

\* The store itself. A recovery makes it again, whether or not it was made before.
Commit(w) == LET j == journal[w] IN
  /\ At(w, "commit")
  /\ nodes' = IF j.slot > Width(j.node)
              THEN [nodes EXCEPT ![j.node].keys = Append(@, j.key), ![j.node].refs = Append(@, j.ref)]
              ELSE [nodes EXCEPT ![j.node].refs[j.slot] = j.ref]
  /\ Become(w, [me[w] EXCEPT !.pc = "retire"])
  /\ IF nodes[j.node].isLeaf /\ IsRunning(call[w]) THEN Change(w, EntryOf(j.key, j.old)) ELSE UNCHANGED history
  /\ UNCHANGED <<header, size, journal, todo, crashes>>

Retire(w) == LET j == journal[w] IN
  /\ At(w, "retire")
  /\ nodes' = [n \in DOMAIN nodes |-> IF n \in j.unlinks THEN [nodes[n] EXCEPT !.latch = Retired] ELSE nodes[n]]
  /\ header' = IF j.old = None THEN header ELSE [header EXCEPT ![j.old] = Retired]
  /\ size' = size + j.tally
  /\ journal' = [journal EXCEPT ![w] = Unarmed]
  /\ Become(w, [me[w] EXCEPT !.pc = "unlatch"])
  /\ UNCHANGED <<todo, crashes, history>>

-----------------------------------------------------------------------------
(* Reshaping. Nodes are never split or joined in place: copies are built,    *)
(* and take their place with one store.                                      *)

\* What it takes to replace the parent of a node of the path: that parent, and its own.
Above(path, at) == SubSeq(path, at + 1, Min({at + 2, Len(path)}))

\* Puts the last node that is `built` in place of the path's node `at`. A scan trusts a leaf until it
\* is retired, so its heirs are born latched, and cannot change before then.
Publish(w, at, built, unlinks) ==
  LET m == me[w]
      parent == m.path[at + 1]
      heirs == [i \in DOMAIN built |-> IF built[i].isLeaf THEN [built[i] EXCEPT !.latch = w] ELSE built[i]]
  IN Arm(w, [Store(parent, Turn(parent, m.key), Len(nodes) + Len(built)) EXCEPT !.unlinks = unlinks],
         heirs, Again([m EXCEPT !.setbacks = 0], m.goal))

\* The leaf is full. It is compacted, or else the highest full node in a row above it is split.
Grow(w) ==
  LET m == me[w]
      at == Min({i \in 1 .. Len(m.path) - 1 : Width(m.path[i + 1]) < Fanout})
  IN /\ MayInsert(w) /\ Width(LeafOf(w)) = LeafEntries
     /\ CASE 4 * Size(LeafOf(w)) <= 3 * LeafEntries -> Local(w, Latching(m, <<m.path[2]>>, "compact"))
          [] at = 1 -> Local(w, Latching([m EXCEPT !.at = 1], Above(m.path, 1), "split"))
          [] OTHER -> /\ nodes' = Unlatched(w)
                      /\ Become(w, Latching([m EXCEPT !.at = at], <<m.path[at]>> \o Above(m.path, at), "split"))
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
  IN IF parent = Anchor THEN Publish(w, m.at, built, {node}) ELSE Publish(w, m.at + 1, built, {node, parent})
SplitLeaf(w) == At(w, "split") /\ me[w].at = 1 /\ Split(w)
SplitInner(w) == At(w, "split") /\ me[w].at > 1 /\ Split(w)

\* It looks, with no latch, for the lowest node on its path that would fit in one with a neighbour.
Shrink(w) ==
  LET m == me[w]
      pair(at, first) == SubSeq(nodes[m.path[at + 1]].refs, first, first + 1)
      firsts(at) == LET parent == m.path[at + 1] turn == Turn(parent, m.key) IN
        {f \in {turn - 1, turn} \cap 1 .. Width(parent) - 1 : ShouldMerge(pair(at, f)[1], pair(at, f)[2])}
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
  IN Publish(w, m.at + 1, IF isLastPair THEN <<merged>> ELSE <<merged, top>>, Range(m.pair) \cup {parent})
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
  /\ Local(w, [Idle EXCEPT !.pc = IF journal[w] = Unarmed THEN "unlatch" ELSE "commit", !.next = "gone"])

Step(w) ==
  \/ LoadRoot(w) \/ LoadChild(w) \/ LoadCounts(w) \/ LoadRecord(w) \/ CheckHeader(w) \/ Return(w)
  \/ CheckEntry(w) \/ CheckLeaf(w) \/ Yield(w)
  \/ Claim(w) \/ Latch(w) \/ Miss(w) \/ Await(w) \/ Wake(w) \/ Unlatch(w)
  \/ Recheck(w) \/ ArmAppend(w) \/ ArmExchange(w) \/ Commit(w) \/ Retire(w)
  \/ Grow(w) \/ Compact(w) \/ SplitLeaf(w) \/ SplitInner(w)
  \/ Shrink(w) \/ Spare(w) \/ MergeLeaves(w) \/ MergeInner(w)
  \/ Recover(w)
Steps == \E w \in Workers : Step(w) \/ Crash(w)
Spec == Init /\ [][Steps]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Step(w))

-----------------------------------------------------------------------------
(* With OrderedMap's Refines and ScanKeepsPromise, these are the properties. *)

\* The refinement mapping: a search for a key would find its value, in one entry.
TreeHoldsMap ==
  /\ \A k \in Keys :
       LET leaf == LeafFor(Anchor, k)
           slots == {i \in LiveSlots(leaf) : nodes[leaf].keys[i] = k}
       IN Cardinality(slots) <= 1 /\ {nodes[leaf].refs[i] : i \in slots} = {map[k]} \ {None}
  /\ \A n \in Linked : Width(n) <= IF nodes[n].isLeaf THEN LeafEntries ELSE Fanout

\* What the allocator asks of the map: it never retires what is linked, and reads only what it
\* pinned before that was retired.
NoUseAfterFree ==
  /\ \A n \in Linked : nodes[n].latch # Retired
  /\ \A k \in Keys : map[k] # None => header[map[k]] # Retired
  /\ \A w \in Workers : At(w, "yield") => me[w].isPinGood

IsOver(w) == At(w, "gone") \/ (At(w, "idle") /\ todo[w] = <<>>)

\* Once all have ended or been recovered, no lock is held, no node has leaked, and the size is exact.
NothingIsLost == (\A w \in Workers : IsOver(w)) =>
  /\ \A n \in DOMAIN nodes : nodes[n].latch = IF n \in Linked THEN Free ELSE Retired
  /\ \A r \in DOMAIN header : header[r] \notin Workers
  /\ size = Cardinality({k \in Keys : map[k] # None})

\* Splits and merges do not undo each other for ever. No model needs nearly so many nodes.
ReshapingEnds == Len(nodes) < 40

CallsReturn == <>(\A w \in Workers : IsOver(w))
=============================================================================
