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

Do(kind, key) == <<Operation(kind, key, None)>>
Down(ops) == <<[ops[1] EXCEPT !.isUp = FALSE, !.to = 0]>>
Get(key) == Do("get", key)
Has(key) == Do("has", key)
Set(key) == Do("set", key)
Del(key) == Do("delete", key)
SetIfAbsent(key) == Do("setIfAbsent", key)
Update(key) == Do("update", key)
Increment(key) == Do("increment", key)
WriteTo(key) == Do("write", key)
Upsert(key) == <<[Operation("write", key, None) EXCEPT !.initial = 7]>>
Scan == Do("scan", 0)
Back == Down(Do("scan", Top))
ScanKeys == Do("keys", 0)
Clear == Do("clear", 0)
Part(kind, from, to, limit) ==
  <<[Operation(kind, from, None) EXCEPT !.isUp = from < to, !.to = to, !.limit = limit]>>
First == Do("first", 0)
Last == Down(Do("last", Top))
Ceiling(key) == Do("ceiling", key)
Floor(key) == Down(Do("floor", key))
Higher(key) == Do("higher", key)
Lower(key) == Down(Do("lower", key))

\* At the start a key's value is the key itself. Each change stores or adds a value of its own.
Start(tree, programs) ==
  LET Stores(op) == op.kind \in {"set", "setIfAbsent", "update", "increment", "write"}
      present == UNION {Range(n.keys) : n \in {n \in Range(tree) : n.isLeaf}}
  IN [nodes |-> tree,
      records |-> [key \in present |-> Record(key)],
      todo |-> [w \in Workers |-> [i \in DOMAIN programs[w] |->
        [programs[w][i] EXCEPT !.value = IF Stores(programs[w][i]) THEN 100 * w + i ELSE None]]]]

\* The same, where every value is a counter.
Counting(start) ==
  [start EXCEPT !.records = [key \in DOMAIN @ |-> [Record(key) EXCEPT !.isCounter = TRUE]]]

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

\* A write gets in while an update waits for its leaf.
UpdateThatWaits == {Start(Single, <<Update(40), Set(20) \o WriteTo(40)>>)}
\* With two versions, these bring the version back, and then the lowest bit of the count of wraps.
UpdateAndTwoWrites == {Start(Lone, <<Update(20), WriteTo(20) \o WriteTo(20)>>)}
UpdateAndFourWrites ==
  {Start(Lone, <<Update(20), WriteTo(20) \o WriteTo(20) \o WriteTo(20) \o WriteTo(20)>>)}
UpdateAndAdd == {Counting(Start(Lone, <<Update(20), Increment(20)>>))}
WriteAndAdd == {Counting(Start(Lone, <<WriteTo(20), Increment(20)>>))}
NearestAndAdd == {Counting(Start(Lone, <<First, Set(10) \o Increment(20)>>))}
NearestAndWrite == {Start(Lone, <<First, Set(10) \o WriteTo(20)>>)}
UpsertAndUpdate == {Start(Blank, <<Upsert(20), Update(20)>>)}

FromValues ==
  UpdateThatWaits \cup UpdateAndFourWrites \cup UpdateAndAdd \cup WriteAndAdd \cup NearestAndAdd \cup
  NearestAndWrite \cup UpsertAndUpdate \cup
  {Counting(Start(Lone, <<Increment(20), other>>)) : other \in {Increment(20), Set(20), Del(20)}} \cup
  {Start(Blank, <<Increment(20), other>>) : other \in {Increment(20), SetIfAbsent(20)}} \cup
  {Start(Single, <<Update(40), Set(30)>>), Start(Lone, <<WriteTo(20), Scan>>),
   Start(Twin, <<Part("clear", 60, 20, 2), WriteTo(40)>>),
   Start(Twin, <<Part("keys", 21, 60, 1), Del(40)>>)}

ReplayedValues ==
  UpdateAndTwoWrites \cup WriteAndAdd \cup UpsertAndUpdate \cup
  {Counting(Start(Lone, <<Increment(20), Get(20) \o ScanKeys>>)),
   Start(Lone, <<First, WriteTo(20)>>),
   Start(Twin, <<Set(30) \o Del(60) \o Set(70) \o Set(10), <<>> >>)}

\* With time-outs, and every word of a release or a retirement on its own.
WordByWord ==
  SplitAndOverwrite \cup
  {Start(Lone, <<Set(20), Scan>>), Start(Lone, <<WriteTo(20), Update(20)>>)}

Contended == SplitAndOverwrite \cup MergeAndAppend \cup SplitAndScan

ContendedWithNearest == Contended \cup MoveInLeaf \cup ClearAndOverwrite

Replayed ==
  Contended \cup CompactAndScan \cup SameNewKey \cup MoveAcrossLeaves \cup
  ClearAndOverwrite \cup RiseToSameKey \cup ReplayedValues \cup
  {Start(Tall, <<Del(10), Get(10)>>), Start(Wide, <<Set(90), Has(80)>>)}

Alone == {Start(Wide, <<Set(90)>>), Start(Tall, <<Del(10)>>), Start(Twin, <<Clear>>),
          Start(Single, <<Del(20) \o Set(30)>>), Start(Blank, <<Upsert(20)>>)}

\* The deep models.
MoreNearestKeys == {
  Start(Single, <<Set(50) \o Del(40), Last>>),
  Start(Twin, <<Del(20) \o Set(10), First>>),
  Start(Twin, <<Set(50) \o Del(40), Floor(50)>>),
  Start(Twin, <<Del(40) \o Del(60), Ceiling(30)>>),
  Start(Wide, <<Del(40) \o Set(50), Lower(60)>>)}

MorePairs ==
  MoreNearestKeys \cup
  Pairs(Single, <<Set(30), Del(40), Update(40), Upsert(30), WriteTo(40)>>, {Clear, Back, Last}) \cup
  Pairs(Twin, <<Del(20), Set(50), Update(60)>>, {Clear, First, Lower(60)}) \cup
  Pairs(Wide, <<Set(90), Del(40)>>, {Clear, Last}) \cup
  Pairs(Tall, <<Set(70), Del(20)>>, {Back, Higher(20)}) \cup
  Pairs(Broad, <<Set(70), Del(10)>>, {Scan}) \cup
  {Counting(start) : start \in
     Pairs(Single, <<Increment(20), Update(20), WriteTo(20), Del(20), Set(30)>>, {Scan, First})}

Interrupted == WordByWord \cup UpdateThatWaits \cup UpsertAndUpdate \cup WriteAndAdd

Crowded == {
  Start(Single, <<Set(30), Set(40), Get(40)>>),
  Start(Twin, <<Del(20), Set(30), Has(40)>>),
  Start(Lone, <<Update(20), WriteTo(20), Set(10)>>),
  Counting(Start(Lone, <<Increment(20), Increment(20), Del(20)>>)),
  Counting(Start(Lone, <<Increment(20), Set(20), Get(20)>>)),
  Counting(Start(Lone, <<Increment(20), Update(20), WriteTo(20)>>))}
=============================================================================
