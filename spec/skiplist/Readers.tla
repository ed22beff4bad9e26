------------------------------ MODULE Readers ------------------------------
(* The steps that take no lock: search.ts and cursor.ts in                   *)
(* src/kernel/skiplist. Writers search by the same steps. Each action is one *)
(* atomic load, but for Return.                                              *)
EXTENDS Calls

Return(w) ==
  /\ At(w, "return") /\ Now(w) = me[w] /\ Become(w, Idle)
  /\ todo' = [todo EXCEPT ![w] = Tail(@)]
  /\ IF IsRunning(call[w]) THEN End(w, me[w].result) ELSE UNCHANGED history
  /\ UNCHANGED <<shared, last, crashes>>

-----------------------------------------------------------------------------
(* Searching. A node that is reached may be unlinked meanwhile, but then it  *)
(* never changes again, and so shows the map as it was a moment ago.         *)

\* A merge looks at each node on its path, from the lowest, with its left neighbour and its right.
NextPair(m) ==
  LET firsts(at) == LET parent == m.path[at + 1] turn == Turn(parent, m.key) IN
        {f \in {turn - 1, turn} \cap 1 .. Width(parent) - 1 : at > m.at \/ f > m.slot}
      places == {at \in Max({m.at, 1}) .. Len(m.path) - 2 : firsts(at) # {}}
  IN IF places = {} THEN Done(m)
     ELSE [m EXCEPT !.pc = "sibling", !.at = Min(places), !.slot = Min(firsts(Min(places))),
                    !.pair = <<>>, !.sizes = <<>>]

MaxLatches == 8

Descended(m, parent) ==
  LET child == nodes[parent].refs[Turn(parent, m.key)]
      lower == [m EXCEPT !.path = <<child>> \o @]
  IN IF ~nodes[child].isLeaf THEN [lower EXCEPT !.pc = "child"]
     ELSE CASE m.goal = "merge" -> NextPair(lower)
            [] m.goal = "sweep" -> Latching(lower, <<child>>, "sweep")
            [] m.goal = "nearest" /\ m.tries >= Tries ->
                 IF Len(m.visited) < MaxLatches THEN [lower EXCEPT !.pc = "freeze"]
                 ELSE [lower EXCEPT !.pc = "counts", !.hasMissed = TRUE]
            [] OTHER -> [lower EXCEPT !.pc = "counts"]

LoadRoot(w) == LET m == Now(w) IN
  /\ m.pc = "root" /\ Begins(w)
  /\ Become(w, Descended([m EXCEPT !.path = <<Anchor>>], Anchor))
  /\ UNCHANGED <<shared, rest>>

LoadChild(w) == At(w, "child") /\ Local(w, Descended(me[w], Head(me[w].path)))

Past(op, key) == IF op.isUp THEN key + 1 ELSE key - 1
\* The first key beyond its leaf, in the range or not.
PastFence(w, m) ==
  IF Op(w).isUp THEN Min(HighFences(m.path, m.key) \cup {Top + 1})
  ELSE Max(LowFences(m.path, m.key) \cup {0}) - 1
HasMore(w, m) == Precedes(Op(w), PastFence(w, m), Op(w).to)
FirstOf(w, run) == CHOOSE e \in run : \A f \in run : Precedes(Op(w), e.key, f.key)

Seeking(w, m, key) ==
  IF Precedes(Op(w), key, Op(w).to) THEN Again([m EXCEPT !.key = key], "scan")
  ELSE Returning(m.result)

\* A scan goes on to the next entry of its run, or else past the leaf's fence.
Onward(w, m) ==
  IF Len(m.result) = Op(w).limit THEN Returning(m.result)
  ELSE IF m.run # {} THEN [m EXCEPT !.pc = "entry", !.record = 0, !.isPinGood = TRUE, !.count = 0]
  ELSE Seeking(w, m, PastFence(w, m))

\* A search for a nearest key goes on until a leaf has a candidate. Nearest.tla has the rest.
Visited(w, m) ==
  LET noted == [m EXCEPT !.visited = Append(@, [leaf |-> LeafOf(w), count |-> m.count]),
                         !.count = 0, !.run = {}]
      entry == FirstOf(w, m.run)
      chosen == [noted EXCEPT !.key = entry.key, !.slot = entry.slot, !.record = entry.record]
  IN IF m.run # {}
     THEN IF entry.record = m.locked THEN [chosen EXCEPT !.pc = "confirmEntry"]
          ELSE [chosen EXCEPT !.pc = "lock", !.locked = None]
     ELSE IF HasMore(w, m) THEN [noted EXCEPT !.pc = "root", !.key = PastFence(w, m), !.path = <<>>]
     ELSE [noted EXCEPT !.pc = "confirmCount", !.locked = None]

Loaded(w, m) ==
  IF m.slots # {} THEN [m EXCEPT !.pc = "record"]
  ELSE CASE m.goal = "scan" -> Onward(w, m)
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
      isAhead == Precedes(Op(w), m.key, entry.key) /\ Precedes(Op(w), entry.key, Op(w).to)
  IN /\ At(w, "record")
     /\ Local(w, IF entry.record = None THEN Loaded(w, m)
                 ELSE IF ~LoadsAll(m) THEN Found(w, m, slot, entry.record)
                 ELSE Loaded(w, [m EXCEPT !.run = IF isAhead THEN @ \cup {entry} ELSE @]))

Ahead(w) == FirstOf(w, me[w].run)

\* The header lock keeps a value as it is while it is copied, so that takes no step.
Copied(w, m) == LET entry == Ahead(w) IN
  IF m.goal # "scan" THEN Returning(EntryOf(m.key, ValueOf(m.record)))
  ELSE Onward(w, [m EXCEPT !.run = @ \ {entry}, !.result = @ \o EntryOf(entry.key, ValueOf(m.record))])
Copying(w, m) == IF IsCounter(m.record) THEN [m EXCEPT !.pc = "count"] ELSE Copied(w, m)

ReadCount(w) == At(w, "count") /\ Local(w, Copied(w, me[w]))

\* A record is unlinked before it is retired, so the next search finds its heir.
CheckHeader(w) == LET m == me[w] IN
  /\ At(w, "header") /\ IsReadable(m.record)
  /\ Local(w, IF header[m.record] = Retired THEN Lost(w, m)
              ELSE IF Op(w).kind = "update" THEN Reading(w, m) ELSE Copying(w, m))

-----------------------------------------------------------------------------
(* Scanning. Between its entries a scan is outside any epoch, and pins only  *)
(* its leaf. A record in its run may have been freed, so it pins the record  *)
(* and then checks that the epoch in which it loaded the run has not passed, *)
(* or else that a live leaf still has the record.                            *)

\* The epoch may move at any time, once something is retired. A cell that was never linked will do.
MayHavePassed == IsStepwise \/ Retired \in Range(header) \cup {n.latch : n \in Range(nodes)}

\* It finds that the epoch has not passed, so that nothing which it saw is freed.
Trust(w) ==
  /\ At(w, "entry") /\ me[w].isTrusted
  /\ Local(w, [me[w] EXCEPT !.pc = "yield", !.record = Ahead(w).record])

\* If the record was freed before the pin, the entry's new one may lie in the very same cell.
CheckEntry(w) ==
  /\ At(w, "entry") /\ (~me[w].isTrusted \/ MayHavePassed)
  /\ LET entry == Ahead(w)
         current == nodes[LeafOf(w)].refs[entry.slot]
         mayBeReused == IsStepwise /\ current # None /\ header[entry.record] = Retired
     IN \E pinned \in {entry.record} \cup IF mayBeReused THEN {current} ELSE {} :
          Local(w, [me[w] EXCEPT !.pc = "leaf", !.record = current, !.isTrusted = FALSE,
                                 !.run = (@ \ {entry}) \cup {[entry EXCEPT !.record = pinned]},
                                 !.isPinGood = header[pinned] # Retired])

\* It starts again just past the last key that it yielded, if that was in this leaf.
Resumed(w, m) ==
  IF m.result = <<>> THEN m.key
  ELSE LET past == Past(Op(w), m.result[Len(m.result)].key)
       IN IF Precedes(Op(w), m.key, past) THEN past ELSE m.key

CheckLeaf(w) == LET m == me[w] entry == Ahead(w) others == m.run \ {entry} IN
  /\ At(w, "leaf")
  /\ Local(w, IF nodes[LeafOf(w)].latch = Retired THEN Seeking(w, m, Resumed(w, m))
              ELSE IF m.record = None THEN Onward(w, [m EXCEPT !.run = others])
              ELSE IF m.record = entry.record THEN [m EXCEPT !.pc = "yield"]
              ELSE Onward(w, [m EXCEPT !.run = others \cup {[entry EXCEPT !.record = m.record]}]))

\* The same load as CheckHeader.
Yield(w) == LET m == me[w] IN
  /\ At(w, "yield") /\ Op(w).kind # "keys" /\ IsReadable(m.record)
  /\ Local(w, IF header[m.record] = Retired THEN Onward(w, [m EXCEPT !.isTrusted = FALSE])
              ELSE Copying(w, m))

\* A key needs no lock.
YieldKey(w) == At(w, "yield") /\ Op(w).kind = "keys" /\ Local(w, Copied(w, me[w]))
=============================================================================
