------------------------------ MODULE Observed ------------------------------
(* What a trace of the code says of SkipList.tla's state.                    *)
EXTENDS SkipList

Empty == [nodes |-> <<Inner(<<>>, <<2>>), Leaf(<<>>, <<>>)>>, records |-> <<>>,
          todo |-> [w \in Workers |-> <<>>]]

\* The word that a worker's next step touches: its role, its node or record, and its slot.
Target(w) ==
  LET m == Now(w)
      leaf == Head(m.path)
      j == journal[w]
  IN CASE m.pc = "root" -> <<"ref", Anchor, 1>>
       [] m.pc = "child" -> <<"ref", Head(m.path), Turn(Head(m.path), m.key)>>
       [] m.pc = "counts" -> <<"counts", leaf, 0>>
       [] m.pc = "record" -> <<"ref", leaf, Min(m.slots)>>
       [] m.pc \in {"latch", "await", "poll"} -> <<"latch", Head(m.wants), 0>>
       [] m.pc \in {"header", "yield", "lock", "relock", "claim", "open", "write"} ->
            <<"header", m.record, 0>>
       [] m.pc = "commit" -> IF j.tally = 1 THEN <<"counts", j.node, 0>> ELSE <<"ref", j.node, j.slot>>
       [] m.pc \in {"count", "add", "seal"} -> <<"count", m.record, 0>>
       [] m.pc \in {"wraps", "compare"} -> <<"wraps", 0, 0>>
       [] m.pc = "entry" -> <<"ref", leaf, Ahead(w).slot>>
       [] m.pc \in {"leaf", "freeze"} -> <<"latch", leaf, 0>>
       [] m.pc = "confirmEntry" -> <<"ref", leaf, m.slot>>
       [] m.pc = "confirmCount" -> <<"counts", Head(m.visited).leaf, 0>>
       [] m.pc = "confirmLeaf" -> <<"latch", Head(m.visited).leaf, 0>>
       [] m.pc = "recall" -> <<"latch", last[w].leaf, 0>>
       [] m.pc = "sibling" -> <<"ref", m.path[m.at + 1], m.slot + Len(m.pair)>>
       [] m.pc = "size" -> <<"counts", m.pair[Len(m.sizes) + 1], 0>>
       [] m.pc = "sweep" -> <<"header", AtNextEntry(w).record, 0>>
       [] OTHER -> <<m.pc, 0, 0>>

\* The record that a scan has pinned.
Pinned(w) == IF me[w].run = {} THEN None ELSE Ahead(w).record

\* Whether it must have loaded again, under its latches, what it saw before it took them.
MustLookAgain(w) ==
  \/ At(w, "insert") /\ Width(LeafOf(w)) > me[w].count
  \/ At(w, "merge") /\ me[w].at = 1

Held(w) == Cardinality(Latches(w)) + Cardinality(Claims(w))

\* A record, but for what its retirement overwrites.
Shown(r) == LET record == records[r] IN
  IF header[r] = Retired THEN <<Retired>>
  ELSE <<header[r], IF record.isOpen THEN 1 ELSE 0, record.version>>
Content(r) == LET record == records[r] IN
  <<record.value, IF record.isCounter THEN 1 ELSE 0, IF record.isSealed THEN 1 ELSE 0>>

\* What a call that is about to return gives its caller, as numbers.
Answer(w) ==
  LET op == Op(w)
      result == IF IsRunning(call[w]) THEN me[w].result ELSE call[w].result
      old == IF result = <<>> THEN None ELSE result[1].value
  IN IF ~At(w, "return") \/ Now(w) # me[w] THEN <<-2>>
     ELSE IF result = TimedOut THEN <<-1>>
     ELSE CASE op.kind = "set" -> <<>>
            [] op.kind \in {"has", "delete", "write"} -> <<Len(result)>>
            [] op.kind = "setIfAbsent" -> <<1 - Len(result)>>
            [] op.kind \in {"get", "update", "increment"} -> <<After(op, old)>>
            [] op.kind = "clear" -> <<op.done>>
            [] op.kind = "keys" -> [i \in DOMAIN result |-> result[i].key]
            [] OTHER -> [i \in 1 .. 2 * Len(result) |->
                 IF i % 2 = 1 THEN result[(i + 1) \div 2].key ELSE result[i \div 2].value]

-----------------------------------------------------------------------------
(* Steps of a trace that are not the spec's.                                 *)

\* The spec stands still, if it cannot take a step.
Unless(step) == ~ENABLED step /\ UNCHANGED vars

\* A worker's program grows. The spec has it whole from the start.
Enqueue(w, kind, key, value, initial, isUp, to, limit) ==
  /\ todo' = [todo EXCEPT ![w] = Append(@, [Operation(kind, key, value) EXCEPT
                !.initial = initial, !.isUp = isUp, !.to = to, !.limit = limit])]
  /\ UNCHANGED <<shared, last, me, crashes, history>>

\* The test stands in for two million writes that change nothing.
Age(r) ==
  /\ header[r] = Free /\ records' = [records EXCEPT ![r].version = Versions - 1]
  /\ UNCHANGED <<nodes, header, wraps, size, journal, me, rest, history>>

\* A release whose swap failed counts its wrap again.
CountWrapAgain(w) == me[w].hasCounted /\ AddWrap(w)
=============================================================================
