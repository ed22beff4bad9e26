------------------------------- MODULE Models -------------------------------
(* The trees that the models start from, and what their workers do. Leaves   *)
(* have two entries and inner nodes three children, so one call reshapes.    *)
EXTENDS SkipList

Full(keys) == Leaf(keys, keys)
Rooted(root) == Inner(<<>>, <<root>>)

Blank == <<Rooted(2), Full(<<>>)>>
\* 20
Lone == <<Rooted(2), Full(<<20>>)>>
\* 20 40
Single == <<Rooted(2), Full(<<20, 40>>)>>
\* 20 | 40 60
Twin == <<Rooted(2), Inner(<<40>>, <<3, 4>>), Full(<<20>>), Full(<<40, 60>>)>>
\* 10 20 | 40 | 60 80, under a full root
Wide == <<Rooted(2), Inner(<<40, 60>>, <<3, 4, 5>>),
          Full(<<10, 20>>), Full(<<40>>), Full(<<60, 80>>)>>
\* 10 | 20 || 60 80, on three levels
Tall == <<Rooted(2), Inner(<<60>>, <<3, 4>>), Inner(<<20>>, <<5, 6>>), Inner(<<>>, <<7>>),
          Full(<<10>>), Full(<<20>>), Full(<<60, 80>>)>>
\* 10 || 30 | 40 | 50 60, where an inner node splits beneath the root, and its parts may merge
Broad == <<Rooted(2), Inner(<<30>>, <<3, 4>>), Inner(<<>>, <<5>>), Inner(<<40, 50>>, <<6, 7, 8>>),
           Full(<<10>>), Full(<<30>>), Full(<<40>>), Full(<<50, 60>>)>>

Do(kind, key) == <<[kind |-> kind, key |-> key, value |-> None, leaf |-> 0, low |-> 0]>>
Get(key) == Do("get", key)
Has(key) == Do("has", key)
Set(key) == Do("set", key)
Del(key) == Do("delete", key)
Scan == Do("scan", 0)
Back == Do("reverse", 0)
Clear == Do("clear", 0)
First == Do("first", 0)
Last == Do("last", 0)
Ceiling(key) == Do("ceiling", key)
Floor(key) == Do("floor", key)
Higher(key) == Do("higher", key)
Lower(key) == Do("lower", key)

\* Each set stores a value of its own.
Start(tree, programs) ==
  [nodes |-> tree,
   todo |-> [w \in Workers |-> [i \in DOMAIN programs[w] |->
     [programs[w][i] EXCEPT !.value = IF programs[w][i].kind = "set" THEN 100 * w + i ELSE None]]]]

\* Every two of some writers, and each of them with each reader.
Pairs(tree, writers, readers) ==
  UNION {{Start(tree, <<writers[i], writers[j]>>) : i \in 1 .. j} : j \in DOMAIN writers}
  \cup {Start(tree, <<writer, reader>>) : writer \in Range(writers), reader \in readers}

OnLeaves ==
  Pairs(Single, <<Set(30), Set(40), Del(40) \o Set(40)>>, {Get(40), Scan, Back}) \cup
  Pairs(Twin, <<Set(30), Set(50), Del(20)>>, {Has(60), Scan, Back})

OnInnerNodes ==
  Pairs(Wide, <<Set(90), Del(40)>>, {Back}) \cup Pairs(Tall, <<Set(70), Del(10)>>, {Scan}) \cup
  {Start(Broad, <<Set(70), Del(30)>>)}

\* A leaf splits under a scan, and one of its keys is deleted.
ThreeWorkers == {Start(Single, <<Set(30), Del(40), Scan>>)}

SplitAndOverwrite == {Start(Single, <<Set(30), Set(40)>>)}
SplitAndScan == {Start(Single, <<Set(30), Scan>>)}
SplitAndMerge == {Start(Wide, <<Set(90), Del(10)>>)}
MergeAndAppend == {Start(Twin, <<Del(20), Set(30)>>)}
MergeAndOverwrite == {Start(Twin, <<Del(20), Set(40)>>)}
CompactAndScan == {Start(Single, <<Del(20) \o Set(30), Back>>)}
SameNewKey == {Start(Blank, <<Set(30), Set(30)>>)}
OverwriteAndScan == {Start(Single, <<Set(40), Scan>>)}
ClearAndOverwrite == {Start(Single, <<Clear, Set(40)>>)}
RiseAndSplit == {Start(Lone, <<Set(30) \o Set(40), Set(10)>>)}
RiseToSameKey == {Start(Blank, <<Set(20) \o Set(30), Set(30)>>)}
ClearAndSplit == {Start(Single, <<Clear, Set(30)>>)}

TwoWorkers ==
  OnLeaves \cup OnInnerNodes \cup ClearAndOverwrite \cup ClearAndSplit \cup RiseAndSplit \cup
  SplitAndMerge \cup MergeAndOverwrite \cup CompactAndScan \cup SameNewKey

\* A key is inserted behind the search, and then one ahead of it goes or changes.
MoveInLeaf == {Start(Lone, <<Set(30) \o Del(20), First>>)}
MoveAcrossLeaves == {Start(Twin, <<Set(30) \o Set(40), Higher(20)>>)}
MoveIntoHeir == {Start(Wide, <<Set(30) \o Set(40), Higher(20)>>)}
OverwriteTwice == {Start(Lone, <<Set(20) \o Set(20), Last>>)}

NearestKeys ==
  MoveInLeaf \cup MoveAcrossLeaves \cup MoveIntoHeir \cup OverwriteTwice \cup
  {Start(Twin, <<Del(20), Lower(40)>>), Start(Single, <<Del(40), Floor(50)>>),
   Start(Single, <<Set(30), Ceiling(30)>>)}

Contended == SplitAndOverwrite \cup MergeAndAppend \cup SplitAndScan

ContendedWithNearest == Contended \cup MoveInLeaf \cup ClearAndOverwrite

Replayed ==
  Contended \cup CompactAndScan \cup SameNewKey \cup MoveAcrossLeaves \cup
  ClearAndOverwrite \cup RiseToSameKey \cup
  {Start(Tall, <<Del(10), Get(10)>>), Start(Wide, <<Set(90), Has(80)>>)}

Alone == {Start(Wide, <<Set(90)>>), Start(Tall, <<Del(10)>>), Start(Twin, <<Clear>>),
          Start(Single, <<Del(20) \o Set(30)>>)}

\* The deep models.
Singles(keys) == [i \in DOMAIN keys |-> Set(keys[i])] \o [i \in DOMAIN keys |-> Del(keys[i])]
Readers(key) == {Clear, Get(key), Has(key), Scan, Back, First, Last, Higher(key), Lower(key)}

MoreNearestKeys == {
  Start(Single, <<Set(50) \o Del(40), Last>>),
  Start(Twin, <<Del(20) \o Set(10), First>>),
  Start(Twin, <<Set(50) \o Del(40), Floor(50)>>),
  Start(Twin, <<Del(40) \o Del(60), Ceiling(30)>>),
  Start(Wide, <<Del(40) \o Set(50), Lower(60)>>)}

EveryPair ==
  MoreNearestKeys \cup
  Pairs(Blank, Singles(<<20, 40>>) \o <<Set(20) \o Del(20) \o Set(20)>>, Readers(20)) \cup
  Pairs(Single, Singles(<<10, 20, 30, 40, 50>>), Readers(40)) \cup
  Pairs(Twin, Singles(<<20, 30, 40, 50, 60>>) \o <<Del(60) \o Set(50), Del(40) \o Del(60)>>,
        Readers(40)) \cup
  Pairs(Wide, Singles(<<20, 40, 70, 80>>), Readers(80)) \cup
  Pairs(Tall, Singles(<<10, 20, 70, 80>>), Readers(20)) \cup
  Pairs(Broad, Singles(<<10, 30, 60, 70>>) \o <<Del(30) \o Del(40)>>, Readers(60))

Crowded == {
  Start(Single, <<Set(30), Set(40), Back>>),
  Start(Twin, <<Del(20), Set(50), Scan>>),
  Start(Twin, <<Del(20), Del(40), Get(40)>>),
  Start(Twin, <<Set(30), Set(30), Del(20)>>),
  Start(Wide, <<Set(90), Del(40), Get(80)>>),
  Start(Tall, <<Set(70), Del(10), Has(80)>>)}
=============================================================================
