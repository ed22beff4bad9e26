------------------------------- MODULE Calls -------------------------------
(* The state, and where each call goes once a search has ended:              *)
(* key_operations.ts and counter_operations.ts in src/kernel/skiplist.       *)
(* Nothing here is a step.                                                   *)
EXTENDS Nodes, OrderedMap, TLC
CONSTANTS Starts,     \* each is a tree, its records, and the operations of each worker
          Setbacks,   \* how many failed attempts a merge is worth
          Tries,      \* how many attempts a search for a nearest key makes with no latch
          Chances,    \* how many attempts an update makes before it claims from the start
          Versions,   \* a header's version wraps at this
          MaxAdded,   \* the most that a counter takes in place
          Crashes,    \* how many deaths there may be, those of recoverers included
          IsStepwise  \* adds time-outs, and the single accesses of Unlatch and Retire
VARIABLES header,     \* per record: who holds it
          records,    \* per record: the rest of it
          wraps,      \* how often any version has wrapped
          size,
          journal,    \* per worker: the change that it has armed
          last,       \* per worker: the last leaf and its low fence, if its latest insert went there
          todo,       \* per worker: its operations, from the present one on
          me,         \* per worker: its local variables
          crashes
vars == <<nodes, header, records, wraps, size, journal, last, todo, me, crashes, map, call>>
\* `map` and `call` are OrderedMap's. They are history: no guard or stored value depends on them.
history == <<map, call>>
values == <<header, records, wraps>>
shared == <<nodes, values, size, journal>>
rest == <<last, todo, crashes>>

Record(value) ==
  [value |-> value, version |-> 0, isOpen |-> FALSE,
   isCounter |-> FALSE, added |-> 0, isSealed |-> FALSE]
ValueOf(r) == IF r = None THEN None ELSE records[r].value
IsCounter(r) == records[r].isCounter
\* Readers wait while a writer in place has the header.
IsReadable(r) == ~records[r].isOpen

SlotsOf(key) == LET leaf == LeafFor(Anchor, key) IN {i \in LiveSlots(leaf) : nodes[leaf].keys[i] = key}
RecordsOf(key) == {nodes[LeafFor(Anchor, key)].refs[i] : i \in SlotsOf(key)}

\* In place of a version: it has yet to read the value, or it replaces any.
Unread == -1
Blind == -2

Unarmed == [node |-> 0]
NoLeaf == [leaf |-> 0]
Idle == [
  pc |-> "idle",
  next |-> "idle",    \* where it goes once it has taken its latches, or released them
  goal |-> "find",    \* why it descends: "find", "follow", "merge", "scan", "nearest" or "sweep"
  aim |-> "look",     \* what it finds for: "look", "change", "insert", or "held" in a clear
  key |-> 0,          \* what it descends towards. For a scan: the first key that it may yet yield.
  path |-> <<>>,      \* the nodes that it came through, from the latest up to the anchor
  slots |-> {},       \* the entries that it has yet to load
  count |-> 0,        \* how many entries the leaf had
  slot |-> 0,         \* where its record is, or the left one of two children to merge
  record |-> 0,
  value |-> None,     \* what it will store
  version |-> Blind,  \* that of the value from which it made this one
  wraps |-> 0,        \* their count before then
  wants |-> <<>>,     \* the latches that it has yet to take, or the one that it missed
  holder |-> 0,       \* whom it waits for
  at |-> 0,           \* the place in its path of the node to split or merge
  pair |-> <<>>,      \* the nodes to merge
  sizes |-> <<>>,     \* theirs
  setbacks |-> 0,
  run |-> {},         \* a scan's copy of the leaf
  isTrusted |-> TRUE, \* the scan has seen no sign that its run is out of date
  isPinGood |-> TRUE, \* history: the scan's record cannot have been freed when it was pinned
  visited |-> <<>>,   \* for a nearest key: the leaves yet to be confirmed, each with its count
  locked |-> 0,       \* the record that it keeps locked for reading
  tries |-> 0,        \* its failed attempts
  hasMissed |-> FALSE, \* history: this attempt tried for a lock in vain
  hasCounted |-> FALSE, \* it has counted the wrap that its release will make
  result |-> <<>>]

\* An operation. A clear narrows its range as it goes, and counts the keys that are `done`.
Operation(kind, key, value) ==
  [kind |-> kind, key |-> key, value |-> value, initial |-> None,
   isUp |-> TRUE, to |-> Top, limit |-> Top, done |-> 0]

Op(w) == Head(todo[w])
At(w, pc) == me[w].pc = pc
Become(w, locals) == me' = [me EXCEPT ![w] = locals]
\* A step that only reads shared memory.
Local(w, locals) == Become(w, locals) /\ UNCHANGED <<shared, rest, history>>
LeafOf(w) == Head(me[w].path)

InitFrom(start) ==
  /\ nodes = start.nodes
  /\ records = start.records
  /\ todo = start.todo
  /\ map = [k \in Keys |-> IF k \in DOMAIN records THEN records[k].value ELSE None]
  /\ header = [r \in DOMAIN records |-> Free]
  /\ wraps = 0
  /\ size = Cardinality(DOMAIN records)
  /\ journal = [w \in Workers |-> Unarmed]
  /\ last = [w \in Workers |-> NoLeaf]
  /\ me = [w \in Workers |-> Idle]
  /\ call = [w \in Workers |-> Ended(<<>>)]
  /\ crashes = 0
\* A record at the start is named by its key. Later ones are named by their worker, in order.
Init == \E start \in Starts : InitFrom(start)
FreshRecord(w) == Top * w + Cardinality({r \in DOMAIN records : r \div Top = w}) + 1

-----------------------------------------------------------------------------
\* Between two attempts it is outside any epoch, and keeps no reference that it has not pinned.
Again(m, goal) ==
  [Idle EXCEPT !.pc = "root", !.goal = goal, !.aim = m.aim, !.key = m.key, !.value = m.value,
               !.version = m.version, !.wraps = m.wraps, !.tries = m.tries,
               !.result = m.result, !.setbacks = m.setbacks]
PinnedWithLeaf(m, slot, record) ==
  [Again(m, "find") EXCEPT !.pc = "claim", !.path = <<Head(m.path)>>,
                           !.slot = slot, !.record = record]
Returning(result) == [Idle EXCEPT !.pc = "return", !.result = result]
\* The end of a change, or of the merging after it.
Done(m) == [Returning(<<>>) EXCEPT !.key = IF m.aim = "held" THEN m.key ELSE 0]
Latching(m, wants, next) == [m EXCEPT !.pc = "latch", !.wants = wants, !.next = next]
Unlatching(m) == [m EXCEPT !.pc = "unlatch", !.next = m.pc]

Looking(m) == [Idle EXCEPT !.pc = "root", !.key = m.key]
\* A change that is made from the old value begins with the count of wraps.
Changing(m, tries) ==
  [Looking(m) EXCEPT !.pc = "wraps", !.aim = "change", !.version = Unread, !.tries = tries]
Inserting(w, m, value) ==
  [Looking(m) EXCEPT !.pc = IF last[w] = NoLeaf THEN "root" ELSE "recall",
                     !.aim = "insert", !.value = value, !.tries = m.tries]

Starting(w) == LET op == Op(w) m == Looking([key |-> From(op)]) IN
  CASE IsScan(op) -> [m EXCEPT !.goal = "scan"]
    [] IsNearest(op) -> [m EXCEPT !.goal = "nearest"]
    [] IsClear(op) -> [m EXCEPT !.goal = "sweep"]
    [] op.kind = "set" -> Inserting(w, m, op.value)
    [] op.kind = "update" -> Changing(m, 0)
    [] OTHER -> m

IsSwept(op) == op.done = op.limit \/ ~Precedes(op, op.key, op.to)

\* A call begins with its first access. A clear goes round until it is swept, and merges last.
Now(w) == LET m == me[w] IN
  CASE m.pc = "idle" /\ todo[w] # <<>> -> Starting(w)
    [] m.pc = "return" /\ IsClear(Op(w)) /\ m.result # TimedOut ->
         IF ~IsSwept(Op(w)) THEN Starting(w)
         ELSE IF m.key # 0 THEN Again(Looking(m), "merge") ELSE m
    [] OTHER -> m
Begins(w) == IF At(w, "idle") THEN Begin(w, Op(w)) ELSE UNCHANGED history

\* Another worker has changed its key.
Lost(w, m) ==
  CASE Op(w).kind = "update" -> Changing(m, Min({m.tries + 1, Chances}))
    [] Op(w).kind = "increment" -> Changing(m, 0)
    [] Op(w).kind = "write" -> Looking(m)
    [] OTHER -> Again(m, "find")

IsOptimistic(w, m) == Op(w).kind = "update" /\ m.tries < Chances

\* The value is steady, so it makes the next. A write only spells a counter out.
Computed(w, m) ==
  LET old == ValueOf(m.record)
      made == [m EXCEPT !.value = IF Op(w).kind = "write" THEN old ELSE After(Op(w), old)]
  IN IF IsOptimistic(w, m) THEN [made EXCEPT !.pc = "claim"]
     ELSE Latching(made, <<Head(m.path)>>, "exchange")

\* It has the header, for reading or as a claim. Only a seal holds a counter still.
Reading(w, m) == LET noted == [m EXCEPT !.version = records[m.record].version] IN
  IF IsCounter(m.record) THEN [noted EXCEPT !.pc = "seal"] ELSE Computed(w, noted)

Absent(w, m) == LET value == After(Op(w), None) IN
  IF Op(w).kind = "write" /\ m.aim = "change" THEN Looking(m)
  ELSE IF value = None THEN Done(m) ELSE Inserting(w, m, value)

\* An increment or a write first only looks. If the record must be replaced, it searches again.
Present(w, m, slot, record) ==
  LET kind == Op(w).kind
      pinned == PinnedWithLeaf(m, slot, record)
      alone == [Looking(m) EXCEPT !.record = record]
  IN IF kind \in {"has", "setIfAbsent"} THEN Returning(EntryOf(m.key, ValueOf(record)))
     ELSE IF IsBlind(Op(w)) THEN pinned
     ELSE IF m.aim = "insert" THEN Lost(w, m)
     ELSE CASE kind = "get" -> [alone EXCEPT !.pc = "header"]
            [] kind = "update" ->
                 IF IsOptimistic(w, m) THEN [pinned EXCEPT !.pc = "header"] ELSE pinned
            [] kind = "increment" ->
                 IF IsCounter(record) THEN [pinned EXCEPT !.pc = "add"]
                 ELSE IF m.aim = "look" THEN Changing(m, 0) ELSE pinned
            [] kind = "write" /\ m.aim = "look" ->
                 IF IsCounter(record) THEN Changing(m, 0) ELSE [alone EXCEPT !.pc = "open"]
            [] kind = "write" /\ m.aim = "change" -> IF IsCounter(record) THEN pinned ELSE Looking(m)

Found(w, m, slot, record) ==
  IF m.goal = "follow" THEN IF record = m.record THEN PinnedWithLeaf(m, slot, record) ELSE Lost(w, m)
  ELSE IF record # None THEN Present(w, m, slot, record)
  ELSE IF m.aim = "insert" THEN Latching(m, <<Head(m.path)>>, "insert")
  ELSE Absent(w, m)
=============================================================================
