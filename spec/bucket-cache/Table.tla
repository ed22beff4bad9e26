------------------------------- MODULE Table -------------------------------
(* The state of a cache, and what its table holds. All keys fall in one    *)
(* chain, in their order. The first split cuts it in two, and a merge      *)
(* joins it again. A record is named by the call that made it, and that    *)
(* name is its value too.                                                  *)
EXTENDS Integers, Sequences, FiniteSets, TLC

CONSTANTS Workers,   \* 1 .. n: each is a slot, which has a new owner after a recovery
          Scenes,    \* what the cache holds at first, each worker's calls, and how many may die
          PerGroup,  \* the table has a group for every this many records
          Moving     \* the least key that a split moves

VARIABLES table,    \* what readers follow: the links, the groups, and the count of reshapes
          usage,    \* under the latch: the entries and bytes in use, and their limits
          record,   \* by name: its key, size, loader and stage, and the readers that it waits for
          latch,    \* its holder, or None
          slot,     \* per worker: its journal, lease and fresh record, and if it is in an epoch
          orphans,  \* the flagged slots, the count of flags, and that count at the last sweep
          me,       \* per worker: what only it knows. `todo` is the steps that it has yet to take
          latest,   \* history: by key, the latest set's value, or None after a delete or eviction
          scene, crashes
vars == <<table, usage, record, latch, slot, orphans, me, latest, scene, crashes>>

None == 0
Keys == 1 .. 5
Max(a, b) == IF a > b THEN a ELSE b

-----------------------------------------------------------------------------
(* A link is the word that starts a group's chain, or a record's `next`.   *)

Start(group) == 100 + group
GroupOf(key, groups) == IF groups = 2 /\ key >= Moving THEN 2 ELSE 1
IsLoad(r) == r # None /\ record[r].loader # None

\* The first link, from this one on, that is to nothing or to a key that is at least this.
RECURSIVE LinkFrom(_, _)
LinkFrom(word, key) == LET r == table.link[word] IN
  IF r = None \/ record[r].key >= key THEN word ELSE LinkFrom(r, key)

\* For the holder of the latch: where a key's record is linked or would be, and that record.
LinkTo(key) == LinkFrom(Start(GroupOf(key, table.groups)), key)
Locate(key) == LET r == table.link[LinkTo(key)] IN
  IF r # None /\ record[r].key = key THEN r ELSE None

RECURSIVE Chain(_)
Chain(word) == LET r == table.link[word] IN IF r = None THEN {} ELSE {r} \cup Chain(r)
Linked == UNION {Chain(Start(group)) : group \in 1 .. table.groups}
Entries == {r \in Linked : ~IsLoad(r)}

-----------------------------------------------------------------------------
(* Workers.                                                                *)

NoCall == [op |-> "none", key |-> None, size |-> 0]
Newcomer == [todo |-> <<>>, call |-> NoCall, made |-> 0, isDead |-> FALSE,
             reshapes |-> 0, word |-> None, at |-> None,  \* its search
             stored |-> 0, orphanings |-> 0, unswept |-> None,  \* its hold of the latch
             view |-> None, ticket |-> None,  \* what its user has: a lease, and a load to end
             \* History: what its call says of its key, and all that the key had during the call.
             result |-> None, seen |-> {}, isOvertaken |-> FALSE]

At(w, step) == me[w].todo # <<>> /\ Head(me[w].todo) = step
IsIdle(w) == me[w].todo = <<>>
Key(w) == me[w].call.key

\* `m` with these steps in place of the one that it is taking.
Then(m, steps) == [m EXCEPT !.todo = steps \o Tail(@)]
Done(m) == Then(m, <<>>)

\* A call is forgotten when it has no step left.
Settled(m) == IF m.todo # <<>> THEN m
              ELSE [Newcomer EXCEPT !.made = m.made, !.view = m.view, !.ticket = m.ticket,
                                    !.isOvertaken = m.isOvertaken]
Become(w, m) == me' = [me EXCEPT ![w] = Settled(m)]
Local(w, m) ==
  Become(w, m) /\ UNCHANGED <<table, usage, record, latch, slot, orphans, latest, scene, crashes>>

\* The calls that a worker may make next, and itself as it begins one.
Offered(w, ops) == LET script == Scenes[scene].calls[w] IN
  IF IsIdle(w) /\ me[w].made < Len(script)
  THEN {call \in script[me[w].made + 1] : call.op \in ops} ELSE {}
Calling(w, call, steps) ==
  [me[w] EXCEPT !.call = call, !.todo = steps, !.made = @ + 1,
                !.seen = IF call.key \in Keys THEN {latest[call.key]} ELSE {}]

-----------------------------------------------------------------------------
EmptySlot == [journal |-> <<>>, lease |-> None, fresh |-> None, isInside |-> FALSE]
Fresh(key, size, loader) ==
  [key |-> key, size |-> size, loader |-> loader, stage |-> "fresh", waitsFor |-> {}]

\* The first records are named by their keys, and have a size of 1.
Init ==
  /\ scene \in DOMAIN Scenes
  /\ LET s == Scenes[scene]
         First(group, from) ==
           LET rest == {k \in s.keys : k >= from /\ GroupOf(k, s.groups) = group}
           IN IF rest = {} THEN None ELSE CHOOSE k \in rest : \A other \in rest : k <= other
     IN /\ table = [link |-> [k \in s.keys |-> First(GroupOf(k, s.groups), k + 1)]
                               @@ Start(1) :> First(1, 1) @@ Start(2) :> First(2, 1),
                    groups |-> s.groups, reshapes |-> s.groups - 1]
        /\ usage = [entries |-> Cardinality(s.keys), bytes |-> Cardinality(s.keys),
                    maxEntries |-> s.maxEntries, maxBytes |-> s.maxBytes]
        /\ record = [k \in s.keys |-> [Fresh(k, 1, None) EXCEPT !.stage = "published"]]
        /\ latest = [k \in Keys |-> IF k \in s.keys THEN k ELSE None]
  /\ latch = None /\ crashes = 0
  /\ slot = [w \in Workers |-> EmptySlot]
  /\ orphans = [flagged |-> {}, count |-> 0, swept |-> 0]
  /\ me = [w \in Workers |-> Newcomer]
=============================================================================
