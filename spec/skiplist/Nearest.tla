------------------------------ MODULE Nearest ------------------------------
(* first, last, floor, ceiling, lower and higher: nearest.ts in              *)
(* src/kernel/skiplist. The first entry of a scan will not do: a key can be  *)
(* inserted behind the scan, and then the one ahead of it deleted.           *)
(*                                                                           *)
(* So it collects, by the steps of Readers.tla, and then confirms. A deleted *)
(* entry stays deleted, a leaf's count only grows, and a retired leaf stays  *)
(* retired. If each leaf that it visited is still live, with the count that  *)
(* it saw, then there was no nearer key when it confirmed its candidate.     *)
EXTENDS Readers

\* After `Tries` failures it latches each leaf before it loads it. It never waits for a latch: a
\* holder that has stopped is not changing the leaf either.
Freeze(w) ==
  /\ At(w, "freeze") /\ nodes[LeafOf(w)].latch = Free
  /\ nodes' = [nodes EXCEPT ![LeafOf(w)].latch = w]
  /\ Become(w, [me[w] EXCEPT !.pc = "counts"])
  /\ UNCHANGED <<header, size, journal, todo, crashes, history>>

MissFreeze(w) ==
  /\ At(w, "freeze") /\ nodes[LeafOf(w)].latch # Free
  /\ Local(w, [me[w] EXCEPT !.pc = "counts", !.hasMissed = TRUE])

EndAttempt(w, m) == IF \E n \in DOMAIN nodes : nodes[n].latch = w THEN Unlatching(m) ELSE m

\* An attempt that missed a latch is not counted: it lost to a writer that was making progress.
Retry(w, m) == EndAttempt(w,
  [Idle EXCEPT !.pc = "root", !.goal = "nearest", !.key = From(Op(w)), !.locked = m.locked,
               !.tries = IF m.hasMissed THEN m.tries ELSE m.tries + 1])

\* From here on nobody can write the candidate's value in place.
LockCandidate(w) == LET m == me[w] IN
  /\ At(w, "lock")
  /\ Local(w, IF header[m.record] = Retired THEN Retry(w, [m EXCEPT !.locked = None])
              ELSE [m EXCEPT !.pc = "confirmEntry", !.locked = m.record])

\* The moment at which the answer is true, if the rest is confirmed.
ConfirmEntry(w) == LET m == me[w] IN
  /\ At(w, "confirmEntry")
  /\ Local(w, IF nodes[LeafOf(w)].refs[m.slot] = m.record THEN [m EXCEPT !.pc = "confirmCount"]
              ELSE Retry(w, m))

ConfirmCount(w) == LET m == me[w] seen == Head(m.visited) IN
  /\ At(w, "confirmCount")
  /\ Local(w, IF Width(seen.leaf) = seen.count THEN [m EXCEPT !.pc = "confirmLeaf"]
              ELSE Retry(w, m))

ConfirmLeaf(w) == LET m == me[w] seen == Head(m.visited) IN
  /\ At(w, "confirmLeaf")
  /\ Local(w, CASE nodes[seen.leaf].latch = Retired -> Retry(w, m)
                [] Len(m.visited) = 1 -> EndAttempt(w, Returning(EntryOf(m.key, m.record)))
                [] OTHER -> [m EXCEPT !.pc = "confirmCount", !.visited = Tail(@)])

\* An attempt that gets its latches is the last.
RetriesAreBounded == \A w \in Workers : me[w].tries <= Tries
=============================================================================
