------------------------------ MODULE Readers ------------------------------
(* The state, and the steps that take no lock: search.ts and cursor.ts in    *)
(* src/kernel/skiplist. Writers search by the same steps. Each action is one *)
(* atomic load, but for Return.                                              *)
EXTENDS Nodes, OrderedMap
CONSTANTS Starts,    \* each is a tree, and the operations of each worker
          Setbacks,  \* how many failed attempts a merge is worth
          Tries,     \* how many attempts a search for a nearest key makes with no latch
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
Idle == [
  pc |-> "idle",
  next |-> "idle",    \* where it goes once it has taken its latches, or released them
  goal |-> "find",    \* why it descends: "find", "follow", "merge", "scan", "nearest" or "sweep"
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
  isTrusted |-> TRUE, \* the scan has seen no sign that its run is out of date
  isPinGood |-> TRUE, \* history: the scan's record cannot have been freed when it was pinned
  visited |-> <<>>,   \* for a nearest key: the leaves yet to be confirmed, each with its count
  locked |-> 0,       \* the record that it has locked for reading
  tries |-> 0,        \* its failed attempts
  hasMissed |-> FALSE, \* history: this attempt tried for a latch in vain
  result |-> <<>>]

Op(w) == Head(todo[w])
At(w, pc) == me[w].pc = pc
Become(w, locals) == me' = [me EXCEPT ![w] = locals]
LeafOf(w) == Head(me[w].path)
\* Between two attempts it is outside any epoch, and keeps no reference that it has not pinned.
Again(m, goal) ==
  [Idle EXCEPT !.pc = "root", !.goal = goal, !.key = m.key,
               !.result = m.result, !.setbacks = m.setbacks]
PinnedWithLeaf(m, slot, record) ==
  [Again(m, "find") EXCEPT !.pc = "claim", !.path = <<Head(m.path)>>,
                           !.slot = slot, !.record = record]
Returning(result) == [Idle EXCEPT !.pc = "return", !.result = result]
Latching(m, wants, next) == [m EXCEPT !.pc = "latch", !.wants = wants, !.next = next]
Unlatching(m) == [m EXCEPT !.pc = "unlatch", !.next = m.pc]

\* At the start a key's value is the key itself.
Init == \E start \in Starts :
  LET present == UNION {Range(n.keys) : n \in {n \in Range(start.nodes) : n.isLeaf}}
      stored == {op.value : op \in UNION {Range(ops) : ops \in Range(start.todo)}} \ {None}
  IN /\ nodes = start.nodes
     /\ todo = start.todo
     /\ map = [k \in Keys |-> IF k \in present THEN k ELSE None]
     /\ header = [r \in present \cup stored |-> Free]
     /\ size = Cardinality(present)
     /\ journal = [w \in Workers |-> Unarmed]
     /\ me = [w \in Workers |-> Idle]
     /\ call = [w \in Workers |-> Ended(<<>>)]
     /\ crashes = 0

\* A clear keeps its place in its operation's key, and goes round until that is past every key.
GoesOn(w) == At(w, "return") /\ IsClear(Op(w)) /\ Op(w).key < Top

Return(w) ==
  /\ At(w, "return") /\ ~GoesOn(w) /\ Become(w, Idle)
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
      lower == [m EXCEPT !.path = <<child>> \o @]
  IN CASE ~nodes[child].isLeaf -> [lower EXCEPT !.pc = "child"]
       [] m.goal = "merge" -> [lower EXCEPT !.pc = "shrink"]
       [] m.goal = "sweep" -> Latching(lower, <<child>>, "sweep")
       [] m.goal = "nearest" /\ m.tries >= Tries -> [lower EXCEPT !.pc = "freeze"]
       [] OTHER -> [lower EXCEPT !.pc = "counts"]

Starting(op) == [Idle EXCEPT !.path = <<Anchor>>,
                             !.goal = CASE IsScan(op) -> "scan"
                                        [] IsNearest(op) -> "nearest"
                                        [] IsClear(op) -> "sweep"
                                        [] OTHER -> "find",
                             !.key = From(op)]

\* A call begins with its first access.
LoadRoot(w) ==
  /\ \/ /\ At(w, "idle") /\ todo[w] # <<>> /\ Op(w).leaf = 0 /\ Begin(w, Op(w))
        /\ Become(w, Descended(Starting(Op(w)), Anchor))
     \/ GoesOn(w) /\ UNCHANGED history /\ Become(w, Descended(Starting(Op(w)), Anchor))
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

Fences(w, m) == IF IsUp(Op(w)) THEN HighFences(m.path, m.key) ELSE LowFences(m.path, m.key)
PastFence(w, m) == IF IsUp(Op(w)) THEN Min(Fences(w, m)) ELSE Max(Fences(w, m)) - 1
FirstOf(w, run) == CHOOSE e \in run : \A f \in run : Precedes(Op(w), e.key, f.key)

\* A scan goes on to the next entry of its run, or else past the leaf's fence.
Onward(w, m) ==
  CASE m.run # {} -> [m EXCEPT !.pc = "entry", !.record = 0, !.isPinGood = TRUE, !.count = 0]
    [] Fences(w, m) = {} -> Returning(m.result)
    [] OTHER -> Again([m EXCEPT !.key = PastFence(w, m)], "scan")

\* A search for a nearest key goes on until a leaf has a candidate. Nearest.tla has the rest.
Visited(w, m) ==
  LET noted == [m EXCEPT !.visited = Append(@, [leaf |-> LeafOf(w), count |-> m.count]),
                         !.count = 0, !.run = {}]
      entry == FirstOf(w, m.run)
  IN CASE m.run # {} ->
            [noted EXCEPT !.pc = IF entry.record = m.locked THEN "confirmEntry" ELSE "lock",
                          !.key = entry.key, !.slot = entry.slot, !.record = entry.record]
       [] Fences(w, m) = {} -> [noted EXCEPT !.pc = "confirmCount", !.locked = None]
       [] OTHER -> [noted EXCEPT !.pc = "root", !.key = PastFence(w, m), !.path = <<>>]

Loaded(w, m) ==
  CASE m.slots # {} -> [m EXCEPT !.pc = "record"]
    [] m.goal = "scan" -> Onward(w, m)
    [] m.goal = "nearest" -> Visited(w, m)
    [] OTHER -> Found(w, m, 0, None)

LoadsAll(m) == m.goal \in {"scan", "nearest"}

\* Entries below the count have their tags. A search for one key skips those with another tag.
LoadCounts(w) ==
  LET m == me[w]
      keys == nodes[LeafOf(w)].keys
      slots == {i \in DOMAIN keys : LoadsAll(m) \/ keys[i] = m.key}
  IN At(w, "counts") /\ Local(w, Loaded(w, [m EXCEPT !.count = Len(keys), !.slots = slots]))

LoadRecord(w) ==
  LET slot == Min(me[w].slots)
      m == [me[w] EXCEPT !.slots = @ \ {slot}]
      leaf == nodes[LeafOf(w)]
      entry == [slot |-> slot, key |-> leaf.keys[slot], record |-> leaf.refs[slot]]
      isAhead == Precedes(Op(w), m.key, entry.key)
  IN /\ At(w, "record")
     /\ Local(w, CASE entry.record = None -> Loaded(w, m)
                   [] ~LoadsAll(m) -> Found(w, m, slot, entry.record)
                   [] OTHER -> Loaded(w, [m EXCEPT !.run = IF isAhead THEN @ \cup {entry} ELSE @]))

\* A record is unlinked before it is retired, so the next search finds its heir.
CheckHeader(w) == LET m == me[w] IN
  /\ At(w, "header")
  /\ Local(w, IF header[m.record] = Retired THEN Again(m, "find")
              ELSE Returning(EntryOf(m.key, m.record)))

-----------------------------------------------------------------------------
(* Scanning. Between its entries a scan is outside any epoch, and pins only  *)
(* its leaf. A record in its run may have been freed, so it pins the record  *)
(* and then checks that the epoch in which it loaded the run has not passed, *)
(* or else that a live leaf still has the record.                            *)

Ahead(w) == FirstOf(w, me[w].run)

\* The epoch may pass at any time, once something is retired.
MayHavePassed == Retired \in Range(header) \cup {n.latch : n \in Range(nodes)}

CheckEntry(w) ==
  /\ At(w, "entry") /\ (~me[w].isTrusted \/ MayHavePassed)
  /\ Local(w, [me[w] EXCEPT !.pc = "leaf", !.record = nodes[LeafOf(w)].refs[Ahead(w).slot],
                            !.isTrusted = FALSE,
                            !.isPinGood = header[Ahead(w).record] # Retired])

\* It starts again just past the last key that it yielded, if that was in this leaf.
Resumed(w, m) ==
  IF m.result = <<>> THEN m.key
  ELSE LET last == m.result[Len(m.result)].key
       IN IF IsUp(Op(w)) THEN Max({m.key, last + 1}) ELSE Min({m.key, last - 1})

CheckLeaf(w) == LET m == me[w] entry == Ahead(w) rest == m.run \ {entry} IN
  /\ At(w, "leaf")
  /\ Local(w, CASE nodes[LeafOf(w)].latch = Retired ->
                     Again([m EXCEPT !.key = Resumed(w, m)], "scan")
                [] m.record = None -> Onward(w, [m EXCEPT !.run = rest])
                [] m.record # entry.record ->
                     Onward(w, [m EXCEPT !.run = rest \cup {[entry EXCEPT !.record = m.record]}])
                [] OTHER -> [m EXCEPT !.pc = "yield"])

\* The same load as CheckHeader.
Yielded(w) == LET m == me[w] entry == Ahead(w) IN
  Onward(w, IF header[entry.record] = Retired THEN [m EXCEPT !.isTrusted = FALSE]
            ELSE [m EXCEPT !.run = @ \ {entry}, !.result = @ \o EntryOf(entry.key, entry.record)])

Yield(w) == At(w, "yield") /\ Local(w, Yielded(w))

\* It finds that the epoch has not passed, so that nothing which it saw is freed, and yields.
Trust(w) == At(w, "entry") /\ me[w].isTrusted /\ Local(w, Yielded(w))
=============================================================================
