------------------------------ MODULE Commits ------------------------------
(* entries/linked_entries.ts, and the table's splits and merges. The       *)
(* holder of the latch arms its journal with the stores of one change, and *)
(* makes them in order. Readers see each store by itself. A journal holds  *)
(* new values, never differences, so that it can be run again.             *)
EXTENDS Walks

Store(kind, word, value) == [kind |-> kind, word |-> word, value |-> value]

\* History, on a store that changes a key's records: the entry that the key then has, whether it is
\* left with no record, and whether a call has ended its load.
KeyStore(word, r, key, entry, isGone, endsLoad) ==
  [key |-> key, latest |-> entry, isGone |-> isGone, endsLoad |-> endsLoad] @@ Store("link", word, r)

Count(r) == IF IsEntry(r) THEN 1 ELSE 0
Size(r) == IF r = None THEN 0 ELSE record[r].size

\* The rest of a commit, which no reader follows: queues, counts, and who answers for each record.
Accounts(fresh, old) == [kind |-> "accounts", fresh |-> fresh, old |-> old,
                         entries |-> usage.entries + Count(fresh) - Count(old),
                         bytes |-> usage.bytes + Size(fresh) - Size(old)]

Arming(w, stores, m) ==
  /\ slot' = [slot EXCEPT ![w].journal = stores]
  /\ Become(w, [m EXCEPT !.todo = <<"commit">> \o @])
  /\ UNCHANGED <<latch, orphans, clock, latest, scene>>
Arm(w, stores, m) == Arming(w, stores, m) /\ UNCHANGED <<table, usage, record>>

\* The record keeps its `next`, for readers who have reached it.
Unlink(r, entry, endsLoad) ==
  LET key == record[r].key IN
  KeyStore(WordOf(r), table.link[r], key, entry, Locate(key) = r /\ TwinOf(r) = None, endsLoad)
Unlinking(w, r, entry, endsLoad, m) == Arm(w, <<Unlink(r, entry, endsLoad), Accounts(None, r)>>, m)

\* A fresh record's `next` needs no journal, since nobody can reach it yet.
WithNext(fresh, word) == [table EXCEPT !.link = fresh :> table.link[word] @@ @]

-----------------------------------------------------------------------------
\* The reshaping that is due once there are so many more records.
IsSparse(records, groups) == groups > 1 /\ 2 * records < PerGroup * groups
Growing(more) == If(Cardinality(Linked) + more > PerGroup * table.groups, <<"split">>)
Shrinking(more) == If(IsSparse(Cardinality(Linked) + more, table.groups), <<"merge">>)

Reshape(groups) == <<Store("groups", None, groups), Store("reshapes", None, table.reshapes + 1)>>

RECURSIVE InEach(_, _)
InEach(chains, stores) ==
  IF chains = {} THEN <<>> ELSE stores[Least(chains)] \o InEach(chains \ {Least(chains)}, stores)

\* Both groups lead to the moving records before readers are sent to the new one, or the old is cut.
ArmSplit(w) ==
  LET new == table.groups
      moving == {key \in Keys : GroupOf(Hash[key], new + 1) = new}
      Word(c) == LinkFrom(Start(ParentOf(new), c), moving)
      First(c) == table.link[Word(c)]
      share == [c \in Chains |->
                  If(table.link[Start(new, c)] # First(c), <<Store("link", Start(new, c), First(c))>>)]
      cut == [c \in Chains |-> If(First(c) # None, <<Store("link", Word(c), None)>>)]
  IN /\ At(w, "split")
     /\ Arm(w, InEach(Chains, share) \o Reshape(new + 1) \o InEach(Chains, cut), Done(me[w]))

\* A death, or the end of a refresh, can leave the table sparse. A later holder may then merge.
MayMerge(w) ==
  /\ Detours /\ latch = w /\ ~me[w].isDead /\ IsSparse(Cardinality(Linked), table.groups)
  /\ Head(me[w].todo) \in {"flag", "publish", "remove", "claim", "abandon", "limit", "shed", "ttl",
                           "tidy", "unlatch"}

ArmMerge(w) ==
  LET last == table.groups - 1
      First(c) == table.link[Start(last, c)]
      join == [c \in Chains |->
                 If(First(c) # None, <<Store("link", LinkFrom(Start(ParentOf(last), c), {}), First(c))>>)]
      rest == IF At(w, "merge") THEN Tail(me[w].todo) ELSE me[w].todo
  IN /\ IF At(w, "merge") THEN TRUE ELSE MayMerge(w)
     /\ Arm(w, InEach(Chains, join) \o Reshape(last),
            [me[w] EXCEPT !.todo = If(IsSparse(Cardinality(Linked), last), <<"merge">>) \o rest])

-----------------------------------------------------------------------------
(* Committing, by the writer or by its recoverer. The last store also      *)
(* clears the journal.                                                     *)

Due(w) == slot[w].journal[me[w].stored + 1]
IsDue(w, kind) == At(w, "commit") /\ Due(w).kind = kind
IsLast(w) == me[w].stored + 1 = Len(slot[w].journal)
Advanced(w) ==
  IF IsLast(w) THEN [Done(me[w]) EXCEPT !.stored = 0] ELSE [me[w] EXCEPT !.stored = @ + 1]
SlotAdvanced(w) == [slot EXCEPT ![w].journal = IF IsLast(w) THEN <<>> ELSE @]

\* History: a worker, once this store has changed a key.
Witness(m, store) ==
  [m EXCEPT !.seen = IF m.call.key = store.key THEN @ \cup {store.latest} ELSE @,
            !.loads = IF store.endsLoad THEN {load \in @ : load[1] # store.key} ELSE @,
            !.walk.stayed = IF store.isGone THEN @ \ {store.key} ELSE @]

StoreLink(w) == LET store == Due(w)  after == [me EXCEPT ![w] = Advanced(w)] IN
  /\ IsDue(w, "link")
  /\ table' = [table EXCEPT !.link[store.word] = store.value]
  /\ slot' = SlotAdvanced(w)
  /\ IF "key" \in DOMAIN store
     THEN /\ latest' = [latest EXCEPT ![store.key] = store.latest]
          /\ me' = [v \in Workers |-> Witness(after[v], store)]
     ELSE me' = after /\ UNCHANGED latest
  /\ UNCHANGED <<usage, record, latch, orphans, clock, scene>>

StoreShape(w, field) ==
  /\ table' = [table EXCEPT ![field] = Due(w).value]
  /\ slot' = SlotAdvanced(w)
  /\ Become(w, Advanced(w))
  /\ UNCHANGED <<usage, record, latch, orphans, clock, latest, scene>>
SetGroups(w) == IsDue(w, "groups") /\ StoreShape(w, "groups")
CountReshape(w) == IsDue(w, "reshapes") /\ StoreShape(w, "reshapes")

Account(w) == LET a == Due(w)  inside == {v \in Workers : slot[v].isInside} IN
  /\ IsDue(w, "accounts")
  /\ usage' = [usage EXCEPT !.entries = a.entries, !.bytes = a.bytes]
  /\ record' = [r \in DOMAIN record |->
                  CASE r = a.fresh -> [record[r] EXCEPT !.stage = "published"]
                    [] r = a.old -> [record[r] EXCEPT !.stage = "retired", !.waitsFor = inside]
                    [] OTHER -> record[r]]
  /\ slot' = [SlotAdvanced(w) EXCEPT ![w].fresh = IF a.fresh = None THEN @ ELSE None]
  /\ Become(w, Advanced(w))
  /\ UNCHANGED <<table, latch, orphans, clock, latest, scene>>
=============================================================================
