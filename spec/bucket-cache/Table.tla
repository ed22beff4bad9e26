------------------------------- MODULE Table -------------------------------
(* The state of a cache, and what its table holds. A record is named by    *)
(* its cell, which another record may have once it is free.                *)
EXTENDS Integers, Sequences, FiniteSets, TLC

CONSTANTS Workers,   \* 1 .. n: each is a slot, which has a new owner after a recovery or a close
          Scenes,    \* what the cache holds at first, each worker's calls, and what may befall them
          PerGroup,  \* the table has a group for every this many records, and 7 at most
          Hash,      \* by key: 8 * its chain + its hash's low three bits. Chains are in key order.
          Places     \* for leases, in each slot

VARIABLES table,    \* what readers follow: the links, the groups, and the count of reshapes
          usage,    \* under the latch: what is in use, its limits, the default ttl, the last ticket
          record,   \* by name: its key, size, entry or load, stage, and the readers it waits for
          latch,    \* its holder, or None
          slot,     \* per worker: its journal, leases, pin and fresh record, and if it is in an epoch
          orphans,  \* the flagged slots, the count of flags, and that count at the last sweep
          clock,    \* the real time, and the latest that anyone has read: see spec/clock
          me,       \* per worker: what only it knows. `todo` is the steps that it has yet to take
          latest,   \* history: by key, the latest entry stored, or Nothing after a delete or eviction
          scene
vars == <<table, usage, record, latch, slot, orphans, clock, me, latest, scene>>

None == 0
Never == 1000000
Keys == DOMAIN Hash
Max(a, b) == IF a > b THEN a ELSE b
Min(a, b) == IF a < b THEN a ELSE b
Least(set) == CHOOSE a \in set : \A b \in set : a <= b
If(condition, steps) == IF condition THEN steps ELSE <<>>

\* An entry is served before its expiry. For a window after that it is kept, for `fetch` alone.
Entry(value, expiry, window) == [value |-> value, expiry |-> expiry, window |-> window]
Nothing == Entry(None, 0, 0)
EndWithin(entry, window) == entry.expiry + Min(window, entry.window)
End(entry) == EndWithin(entry, Never)

-----------------------------------------------------------------------------
(* A link is the word that starts one of a group's chains, or a record's   *)
(* `next`. Groups count from 0, and are added by linear hashing.           *)

Start(group, chain) == 1000 + 10 * group + chain
ChainOf(key) == Hash[key] \div 8
Chains == {ChainOf(key) : key \in Keys}
Span(n) == IF n < 2 THEN 2 ELSE IF n < 4 THEN 4 ELSE 8
GroupOf(hash, groups) ==
  IF hash % Span(groups) < groups THEN hash % Span(groups) ELSE hash % (Span(groups) \div 2)
ParentOf(group) == group - Span(group) \div 2
StartOf(key, groups) == Start(GroupOf(Hash[key], groups), ChainOf(key))

IsLoad(r) == r # None /\ record[r].loader # None
IsEntry(r) == r # None /\ record[r].loader = None

\* The first link, from this one on, that is to nothing or to one of these keys.
RECURSIVE LinkFrom(_, _)
LinkFrom(word, keys) == LET r == table.link[word] IN
  IF r = None \/ record[r].key \in keys THEN word ELSE LinkFrom(r, keys)

\* The record that a link leads to, if that has this key.
RecordAt(word, key) == LET r == table.link[word] IN
  IF r # None /\ record[r].key = key THEN r ELSE None

\* A load lies in its key's place, or directly behind the entry that it will replace.
TwinOf(r) == IF IsEntry(r) THEN RecordAt(r, record[r].key) ELSE None

\* For the holder of the latch: where a key's first record is linked or would be, and that record.
LinkTo(key) == LinkFrom(StartOf(key, table.groups), key .. Len(Hash))
Locate(key) == RecordAt(LinkTo(key), key)
LoadOf(key) == LET r == Locate(key) IN IF IsEntry(r) THEN TwinOf(r) ELSE r
WordOf(r) == LET word == LinkTo(record[r].key) IN
  IF table.link[word] = r THEN word ELSE table.link[word]

RECURSIVE Chain(_)
Chain(word) == LET r == table.link[word] IN IF r = None THEN {} ELSE {r} \cup Chain(r)
Linked == UNION {Chain(Start(group, chain)) : group \in 0 .. table.groups - 1, chain \in Chains}
Entries == {r \in Linked : IsEntry(r)}

-----------------------------------------------------------------------------
(* Workers. Calls.tla says what the fields of a call mean.                 *)

NoCall == [op |-> "none", key |-> None, value |-> None, size |-> 0, ttl |-> None, window |-> 0,
           ticket |-> None, isRefresh |-> FALSE]
NoLeases == [place \in Places |-> None]
NoWalk == [from |-> 0, to |-> 0, chain |-> 0, batch |-> <<>>, visited |-> <<>>, stayed |-> {}]
Newcomer == [todo |-> <<>>, call |-> NoCall, made |-> 0, isDead |-> FALSE, deaths |-> 0,
             \* Its search, the record that it then goes by, and its walk.
             reshapes |-> 0, word |-> None, at |-> None, isWarming |-> FALSE, old |-> None,
             walk |-> NoWalk,
             \* Its hold of the latch.
             now |-> 0, stored |-> 0, orphanings |-> 0, unswept |-> None, group |-> 0,
             \* What its call returns: an entry, how it went, and a ticket or a count.
             result |-> Nothing, outcome |-> "none", number |-> 0,
             \* What its user has: leases, and the load that it began last.
             view |-> NoLeases, ticket |-> None,
             \* History: when the call began, all that its key has had since, whether `result` says
             \* what that was, and the keys and tickets of its loads that nothing has ended.
             began |-> 0, seen |-> {}, isAnswered |-> FALSE, loads |-> {}]

At(w, step) == me[w].todo # <<>> /\ Head(me[w].todo) = step
IsIdle(w) == me[w].todo = <<>>
Key(w) == me[w].call.key

\* The steps that the code may take or leave, and that the larger models do without.
Detours == Scenes[scene].detours

\* `m` with these steps in place of the one that it is taking.
Then(m, steps) == [m EXCEPT !.todo = steps \o Tail(@)]
Done(m) == Then(m, <<>>)

Search == <<"enter", "reshapes", "groups">>
Storing == <<"create", "latch", "publish", "unlatch">>
Removal == <<"latch", "remove", "unlatch">>

\* A walk goes on with the last key of its batch, or else with the next group: see Walks.tla.
Walking(m) == LET batch == m.walk.batch  key == batch[Len(batch)] IN
  IF m.todo # <<"walk">> THEN m
  ELSE IF batch # <<>>
  THEN [m EXCEPT !.todo = (IF m.call.op = "clear" THEN Removal ELSE Search) \o @,
                 !.call.key = key, !.seen = {latest[key]}, !.isAnswered = FALSE,
                 !.walk.batch = SubSeq(batch, 1, Len(batch) - 1), !.walk.visited = Append(@, key)]
  ELSE [m EXCEPT !.todo = If(m.walk.from < 8, <<"enter", "reshapes", "group", "walk">>)]

\* What outlasts a call.
Between(m) == [Newcomer EXCEPT !.made = m.made, !.deaths = m.deaths, !.view = m.view,
                               !.ticket = m.ticket, !.loads = m.loads]
Settled(m) == IF m.todo # <<>> THEN m
              ELSE [Between(m) EXCEPT !.result = m.result, !.outcome = m.outcome, !.number = m.number]
Become(w, m) == me' = [me EXCEPT ![w] = Settled(Walking(m))]
Local(w, m) ==
  Become(w, m) /\ UNCHANGED <<table, usage, record, latch, slot, orphans, clock, latest, scene>>
InSlot(w, m, next) ==
  /\ slot' = [slot EXCEPT ![w] = next]
  /\ Become(w, m)
  /\ UNCHANGED <<table, usage, record, latch, orphans, clock, latest, scene>>

-----------------------------------------------------------------------------
EmptySlot == [journal |-> <<>>, lease |-> NoLeases, pin |-> None, fresh |-> None, isInside |-> FALSE]
Fresh(key, size, loader) == [key |-> key, size |-> size, entry |-> Nothing, loader |-> loader,
                             ticket |-> None, stage |-> "fresh", waitsFor |-> {}]

\* The first records have their keys for names and values, and a size of 1.
Init ==
  /\ scene \in DOMAIN Scenes
  /\ LET s == Scenes[scene]
         First(start, from) == LET rest == {k \in s.keys : k >= from /\ StartOf(k, s.groups) = start}
                               IN IF rest = {} THEN None ELSE Least(rest)
         starts == {Start(group, chain) : group \in 0 .. 6, chain \in Chains}
     IN /\ table = [link |-> [k \in s.keys |-> First(StartOf(k, s.groups), k + 1)]
                               @@ [start \in starts |-> First(start, 1)],
                    groups |-> s.groups, reshapes |-> s.groups - 1]
        /\ usage = [entries |-> Cardinality(s.keys), bytes |-> Cardinality(s.keys),
                    maxEntries |-> s.maxEntries, maxBytes |-> s.maxBytes, ttl |-> Never, ticket |-> 0]
        /\ latest = [k \in Keys |-> IF k \in s.keys THEN Entry(k, s.expiry, s.window) ELSE Nothing]
        /\ record = [k \in s.keys |->
                       [Fresh(k, 1, None) EXCEPT !.stage = "published", !.entry = latest[k]]]
  /\ latch = None
  /\ clock = [real |-> 0, seen |-> 0]
  /\ slot = [w \in Workers |-> EmptySlot]
  /\ orphans = [flagged |-> {}, count |-> 0, swept |-> 0]
  /\ me = [w \in Workers |-> Newcomer]
=============================================================================
