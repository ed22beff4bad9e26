------------------------------ MODULE Writers ------------------------------
(* entries/: writer.ts, turnover.ts, linked_entries.ts. A record is made   *)
(* outside the latch. Under it a writer decides, arms its journal with the *)
(* stores of one change, and makes them in order. Readers see each store   *)
(* by itself.                                                              *)
EXTENDS Readers

-----------------------------------------------------------------------------
(* Beginning a call.                                                       *)

Creating(w, m, size, loader) == LET r == 10 * w + m.made IN
  /\ record' = r :> Fresh(m.call.key, size, loader) @@ record
  /\ slot' = [slot EXCEPT ![w].fresh = r]
  /\ Become(w, m)
  /\ UNCHANGED <<table, usage, latch, orphans, latest, scene, crashes>>

\* `finish` and `abandon` end the load that the worker's fetch began.
HasLoad(w, call) == me[w].ticket # None /\ record[me[w].ticket].key = call.key

Create(w) == \E call \in Offered(w, {"set", "finish"}) :
  /\ call.op = "finish" => HasLoad(w, call)
  /\ Creating(w, Calling(w, call, <<"latch", "publish", "unlatch">>), call.size, None)

CreateLoad(w) == At(w, "create") /\ Creating(w, Then(me[w], <<"latch", "claim", "unlatch">>), 0, w)

\* `abandon` first looks for its load, and does no more if that has gone.
Begin(w) == \E call \in Offered(w, {"delete", "abandon", "configure"}) :
  /\ call.op = "abandon" => HasLoad(w, call) /\ Locate(call.key) = me[w].ticket
  /\ Local(w, Calling(w, call, IF call.op = "configure" THEN <<"latch", "limit", "unlatch">>
                               ELSE <<"latch", "remove", "unlatch">>))

-----------------------------------------------------------------------------
(* The latch. Whoever takes it first sweeps, if a flag has been counted.   *)

Latch(w) ==
  /\ At(w, "latch") /\ latch = None
  /\ latch' = w
  /\ Become(w, IF orphans.count = orphans.swept THEN Done(me[w])
               ELSE [Then(me[w], <<"flag">>) EXCEPT !.orphanings = orphans.count,
                                                    !.unswept = Cardinality(Workers)])
  /\ UNCHANGED <<table, usage, record, slot, orphans, latest, scene, crashes>>

\* `m`, without its ticket if this is the end of the call that ends its load.
Ending(m) == IF m.todo = <<>> /\ m.call.op \in {"finish", "abandon"}
             THEN [m EXCEPT !.ticket = None, !.isOvertaken = FALSE] ELSE m

Unlatch(w) ==
  /\ At(w, "unlatch")
  /\ latch' = None
  /\ Become(w, Ending(Done(me[w])))
  /\ UNCHANGED <<table, usage, record, slot, orphans, latest, scene, crashes>>

\* Nobody else has seen a fresh record.
WithoutFresh(w) ==
  IF slot[w].fresh = None THEN record ELSE [record EXCEPT ![slot[w].fresh].stage = "free"]

\* Lets go of the latch and of its fresh record, and goes on with these steps alone.
GiveUp(w, steps) ==
  /\ latch' = None
  /\ record' = WithoutFresh(w)
  /\ slot' = [slot EXCEPT ![w].fresh = None]
  /\ Become(w, Ending([me[w] EXCEPT !.todo = steps]))
  /\ UNCHANGED <<table, usage, orphans, latest, scene, crashes>>

-----------------------------------------------------------------------------
(* Changes. A journal holds new values, never differences, so that it can  *)
(* be run again.                                                           *)

Store(kind, word, value) == [kind |-> kind, word |-> word, value |-> value]

\* The store at which a key gets this value. `overtakes` is history: a set or a delete made it.
KeyStore(word, r, key, value, overtakes) ==
  [key |-> key, latest |-> value, overtakes |-> overtakes] @@ Store("link", word, r)

Count(r) == IF r = None \/ IsLoad(r) THEN 0 ELSE 1
Size(r) == IF r = None THEN 0 ELSE record[r].size

\* The rest of a commit, which no reader follows: queues, counts, and who answers for each record.
Accounts(fresh, old) == [kind |-> "accounts", fresh |-> fresh, old |-> old,
                         entries |-> usage.entries + Count(fresh) - Count(old),
                         bytes |-> usage.bytes + Size(fresh) - Size(old)]

Arming(w, stores, m) ==
  /\ slot' = [slot EXCEPT ![w].journal = stores]
  /\ Become(w, [m EXCEPT !.todo = <<"commit">> \o @])
  /\ UNCHANGED <<usage, record, latch, orphans, latest, scene, crashes>>
Arm(w, stores, m) == Arming(w, stores, m) /\ UNCHANGED table

\* The reshaping that is due once there are so many more records.
Growing(more) ==
  IF table.groups = 1 /\ Cardinality(Linked) + more > PerGroup THEN <<"split">> ELSE <<>>
Shrinking(more) ==
  IF table.groups = 2 /\ Cardinality(Linked) + more < PerGroup THEN <<"merge">> ELSE <<>>

Link(w) == LET fresh == slot[w].fresh  value == IF IsLoad(fresh) THEN None ELSE fresh IN
  KeyStore(LinkTo(Key(w)), fresh, Key(w), value, me[w].call.op = "set")

\* The record keeps its `next`, for readers who have reached it.
Unlink(r, overtakes) ==
  KeyStore(LinkTo(record[r].key), table.link[r], record[r].key, None, overtakes)

\* A fresh record's `next` needs no journal, since nobody can reach it yet.
WithNext(fresh, word) == [table EXCEPT !.link = fresh :> table.link[word] @@ @]

\* Its fresh record takes the place of the key's old one, if there is one.
Linking(w, m) == LET fresh == slot[w].fresh  old == Locate(Key(w)) IN
  /\ table' = WithNext(fresh, IF old = None THEN LinkTo(Key(w)) ELSE old)
  /\ Arming(w, <<Link(w), Accounts(fresh, old)>>, Then(m, Growing(IF old = None THEN 1 ELSE 0)))

Unlinking(w, r, overtakes, steps) ==
  Arm(w, <<Unlink(r, overtakes), Accounts(None, r)>>, Then(me[w], Shrinking(-1) \o steps))

Reshape(groups) == <<Store("groups", None, groups), Store("reshapes", None, table.reshapes + 1)>>

\* Both groups lead to the moving records before readers are sent to the new one, or the old is cut.
ArmSplit(w) ==
  LET word == LinkFrom(Start(1), Moving)  first == table.link[word]
      share == IF table.link[Start(2)] = first THEN <<>> ELSE <<Store("link", Start(2), first)>>
      cut == IF first = None THEN <<>> ELSE <<Store("link", word, None)>>
  IN At(w, "split") /\ Arm(w, share \o Reshape(2) \o cut, Done(me[w]))

ArmMerge(w) ==
  LET first == table.link[Start(2)]
      join == IF first = None THEN <<>> ELSE <<Store("link", LinkFrom(Start(1), Moving), first)>>
  IN At(w, "merge") /\ Arm(w, join \o Reshape(1), Done(me[w]))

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
Witness(m, store) == LET isLoading == m.ticket # None /\ record[m.ticket].key = store.key IN
  [m EXCEPT !.seen = IF m.call.key = store.key THEN @ \cup {store.latest} ELSE @,
            !.isOvertaken = @ \/ (store.overtakes /\ isLoading)]

StoreLink(w) == LET store == Due(w)  after == [me EXCEPT ![w] = Advanced(w)] IN
  /\ IsDue(w, "link")
  /\ table' = [table EXCEPT !.link[store.word] = store.value]
  /\ slot' = SlotAdvanced(w)
  /\ IF "key" \in DOMAIN store
     THEN /\ latest' = [latest EXCEPT ![store.key] = store.latest]
          /\ me' = [v \in Workers |-> Witness(after[v], store)]
     ELSE me' = after /\ UNCHANGED latest
  /\ UNCHANGED <<usage, record, latch, orphans, scene, crashes>>

StoreShape(w, field) ==
  /\ IsDue(w, field)
  /\ table' = [table EXCEPT ![field] = Due(w).value]
  /\ slot' = SlotAdvanced(w)
  /\ Become(w, Advanced(w))
  /\ UNCHANGED <<usage, record, latch, orphans, latest, scene, crashes>>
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
  /\ UNCHANGED <<table, latch, orphans, latest, scene, crashes>>

-----------------------------------------------------------------------------
(* Deciding, under the latch.                                              *)

\* A call that ends a load does nothing unless that load is still its key's record.
IsCurrent(w) == me[w].call.op \in {"finish", "abandon"} => Locate(Key(w)) = me[w].ticket
MayPublish(w) == At(w, "publish") /\ IsCurrent(w) /\ me[w].call.size <= usage.maxBytes
Fits(w) == LET after == Accounts(slot[w].fresh, Locate(Key(w))) IN
  after.entries <= usage.maxEntries /\ after.bytes <= usage.maxBytes

Publish(w) == MayPublish(w) /\ Fits(w) /\ Linking(w, [me[w] EXCEPT !.result = slot[w].fresh])

\* A victim is any entry, so what is proved holds under every policy. If one makes room for a new
\* key, and is not its neighbour in the chain, then one commit unlinks the one and links the other.
NeedsRoom(w) == MayPublish(w) /\ ~Fits(w)
IsApart(victim, word) == word \notin {victim, LinkTo(record[victim].key)}
MayDisplace(w, victim) ==
  /\ Locate(Key(w)) = None /\ IsApart(victim, LinkTo(Key(w)))
  /\ Accounts(slot[w].fresh, victim).bytes <= usage.maxBytes

Displace(w) == NeedsRoom(w) /\ \E victim \in Entries : LET fresh == slot[w].fresh IN
  /\ MayDisplace(w, victim)
  /\ table' = WithNext(fresh, LinkTo(Key(w)))
  /\ Arming(w, <<Unlink(victim, FALSE), Link(w), Accounts(fresh, victim)>>,
            Then([me[w] EXCEPT !.result = fresh], Growing(0)))

Evict(w) == NeedsRoom(w) /\ \E victim \in Entries :
  ~MayDisplace(w, victim) /\ Unlinking(w, victim, FALSE, <<"publish">>)

\* A refused value must not leave the old one to be served.
Refuse(w) ==
  At(w, "publish") /\ IsCurrent(w) /\ ~MayPublish(w) /\ GiveUp(w, <<"latch", "remove", "unlatch">>)

Yield(w) == At(w, "publish") /\ ~IsCurrent(w) /\ GiveUp(w, <<>>)

MayRemove(w) == Locate(Key(w)) # None /\ IsCurrent(w)
Remove(w) == At(w, "remove") /\ MayRemove(w) /\ Unlinking(w, Locate(Key(w)), TRUE, <<>>)
RemoveNothing(w) == At(w, "remove") /\ ~MayRemove(w) /\ GiveUp(w, <<>>)

\* An orphan counts before it is swept: whoever flagged it may have died before counting the flag.
IsVacant(r) == r = None \/ (IsLoad(r) /\ record[r].loader \in orphans.flagged)
Claim(w) ==
  At(w, "claim") /\ IsVacant(Locate(Key(w))) /\ Linking(w, [me[w] EXCEPT !.ticket = slot[w].fresh])
LoseClaim(w) == At(w, "claim") /\ ~IsVacant(Locate(Key(w))) /\ GiveUp(w, <<"reenter">>)

\* `configure` brings the limits down as the use comes down, so that it is never above them.
SetLimits(w) == LET wanted == me[w].call IN
  /\ At(w, "limit")
  /\ usage' = [usage EXCEPT !.maxEntries = Max(wanted.maxEntries, usage.entries),
                            !.maxBytes = Max(wanted.maxBytes, usage.bytes)]
  /\ Become(w, Then(me[w], IF usage.entries <= wanted.maxEntries /\ usage.bytes <= wanted.maxBytes
                           THEN <<>> ELSE <<"shed">>))
  /\ UNCHANGED <<table, record, latch, slot, orphans, latest, scene, crashes>>

Shed(w) == At(w, "shed") /\ \E victim \in Entries : Unlinking(w, victim, FALSE, <<"limit">>)

-----------------------------------------------------------------------------
(* Sweeping, from the last slot to the first. A slot's new owner takes the *)
(* latch before its first load, so all the loads of a flagged slot are     *)
(* orphans.                                                                *)

LoadsOf(v) == {r \in Linked : record[r].loader = v}
NextSlot(m) == [Then(m, <<IF m.unswept = 1 THEN "swept" ELSE "flag">>) EXCEPT !.unswept = @ - 1]

LoadFlag(w) == LET v == me[w].unswept IN
  /\ At(w, "flag")
  /\ Local(w, IF v \notin orphans.flagged THEN NextSlot(me[w])
              ELSE IF LoadsOf(v) # {} THEN Then(me[w], <<"sweep">>)
              ELSE Then(me[w], Shrinking(0) \o <<"lower">>))

Sweep(w) == At(w, "sweep") /\ \E r \in LoadsOf(me[w].unswept) : Unlinking(w, r, FALSE, <<"lower">>)

LowerFlag(w) ==
  /\ At(w, "lower")
  /\ orphans' = [orphans EXCEPT !.flagged = @ \ {me[w].unswept}]
  /\ Become(w, NextSlot(me[w]))
  /\ UNCHANGED <<table, usage, record, latch, slot, latest, scene, crashes>>

EndSweep(w) ==
  /\ At(w, "swept")
  /\ orphans' = [orphans EXCEPT !.swept = me[w].orphanings]
  /\ Become(w, [Done(me[w]) EXCEPT !.orphanings = 0])
  /\ UNCHANGED <<table, usage, record, latch, slot, latest, scene, crashes>>
=============================================================================
