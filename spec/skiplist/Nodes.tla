------------------------------- MODULE Nodes -------------------------------
(* The tree as data, and the new nodes that each reshaping builds aside:    *)
(* nodes.ts, search.ts and node_builder.ts in src/kernel/skiplist. Nothing  *)
(* here is a step.                                                          *)
EXTENDS Integers, Sequences, FiniteSets
CONSTANTS LeafEntries, Fanout
VARIABLE nodes  \* every node ever built. A reference is an index, and is never reused.

\* A latch, or a record's header, is one of these or the worker that holds it.
Free == 0
Retired == -1

\* A leaf has a key and a record for each entry, in order of arrival. 0 is a deleted record.
Leaf(keys, records) == [isLeaf |-> TRUE, latch |-> Free, keys |-> keys, refs |-> records]
\* An inner node has a separator between each two children: the lowest key of the latter.
Inner(keys, children) == [isLeaf |-> FALSE, latch |-> Free, keys |-> keys, refs |-> children]
\* The anchor is an inner node that is never replaced. Its one child is the root.
Anchor == 1

Min(S) == CHOOSE x \in S : \A y \in S : x <= y
Max(S) == CHOOSE x \in S : \A y \in S : x >= y
Range(s) == {s[i] : i \in DOMAIN s}
Drop(s, count) == SubSeq(s, count + 1, Len(s))

Width(n) == Len(nodes[n].refs)
LiveSlots(n) == {i \in DOMAIN nodes[n].refs : nodes[n].refs[i] # 0}
Size(n) == Cardinality(LiveSlots(n))

\* Which child of an inner node covers a key.
Turn(n, key) == 1 + Cardinality({i \in DOMAIN nodes[n].keys : nodes[n].keys[i] <= key})

\* The separators on either side of a key, in the inner nodes of its path.
Separators(path) == UNION {Range(nodes[n].keys) : n \in Range(Tail(path))}
LowFences(path, key) == {s \in Separators(path) : s <= key}
HighFences(path, key) == {s \in Separators(path) : s > key}

RECURSIVE Under(_)
Under(n) == {n} \cup IF nodes[n].isLeaf THEN {} ELSE UNION {Under(c) : c \in Range(nodes[n].refs)}
Linked == Under(Anchor)

RECURSIVE LeafFor(_, _)
LeafFor(n, key) == IF nodes[n].isLeaf THEN n ELSE LeafFor(nodes[n].refs[Turn(n, key)], key)

-----------------------------------------------------------------------------
\* A copy of a leaf with only its live entries, in key order.
Compacted(n) ==
  LET keys == nodes[n].keys
      live == LiveSlots(n)
      slot(rank) == CHOOSE i \in live :
        rank = Cardinality({j \in live : keys[j] < keys[i] \/ (keys[j] = keys[i] /\ j <= i)})
  IN Leaf([r \in 1 .. Size(n) |-> keys[slot(r)]], [r \in 1 .. Size(n) |-> nodes[n].refs[slot(r)]])

\* Keys that keep rising, or falling, leave the node behind them nearly full.
SplitPoint(size, isPastEnd, isBeforeStart) ==
  LET few == Max({size \div 8, 1})
  IN IF isPastEnd THEN size - few ELSE IF isBeforeStart THEN few ELSE size \div 2

\* The two halves of a node, to make room for a key, and the separator between them.
Halves(n, key) ==
  IF nodes[n].isLeaf
  THEN LET all == Compacted(n)
           cut == SplitPoint(Size(n), key > Max(Range(all.keys)), key < Min(Range(all.keys)))
       IN [left |-> Leaf(SubSeq(all.keys, 1, cut), SubSeq(all.refs, 1, cut)),
           separator |-> all.keys[cut + 1],
           right |-> Leaf(Drop(all.keys, cut), Drop(all.refs, cut))]
  ELSE LET all == nodes[n]
           cut == SplitPoint(Fanout, Turn(n, key) = Fanout, Turn(n, key) = 1)
       IN [left |-> Inner(SubSeq(all.keys, 1, cut - 1), SubSeq(all.refs, 1, cut)),
           separator |-> all.keys[cut],
           right |-> Inner(Drop(all.keys, cut), Drop(all.refs, cut))]

\* A merge never makes a full inner node, which an insert could split again, and so on for ever.
ShouldMerge(areLeaves, a, b) ==
  LET most == IF areLeaves THEN LeafEntries ELSE Fanout
      least == IF areLeaves THEN 0 ELSE 1
      sum == a + b
  IN 8 * sum <= 5 * most \/ (Min({a, b}) = least /\ sum <= most - least)

\* A separator between inner nodes moves down into the merged one.
Joined(left, separator, right) ==
  IF nodes[left].isLeaf
  THEN Leaf(Compacted(left).keys \o Compacted(right).keys,
            Compacted(left).refs \o Compacted(right).refs)
  ELSE Inner(nodes[left].keys \o <<separator>> \o nodes[right].keys,
             nodes[left].refs \o nodes[right].refs)

\* A copy of an inner node, with other children, and separators between them, for those from .. to.
Spliced(n, from, to, separators, children) ==
  Inner(SubSeq(nodes[n].keys, 1, from - 1) \o separators \o Drop(nodes[n].keys, to - 1),
        SubSeq(nodes[n].refs, 1, from - 1) \o children \o Drop(nodes[n].refs, to))
=============================================================================
