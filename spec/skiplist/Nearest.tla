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
  /\ UNCHANGED <<values, size, journal, rest, history>>

MissFreeze(w) ==
  /\ At(w, "freeze") /\ nodes[LeafOf(w)].latch # Free
  /\ Local(w, [me[w] EXCEPT !.pc = "counts", !.hasMissed = TRUE])

EndAttempt(w, m) == IF \E n \in DOMAIN nodes : nodes[n].latch = w THEN Unlatching(m) ELSE m

\* A latched attempt that missed a lock is not counted: it lost to a writer that was making progress.
Retrial(w, m) ==
  [Idle EXCEPT !.pc = "root", !.goal = "nearest", !.key = From(Op(w)), !.locked = m.locked,
               !.tries = IF m.hasMissed /\ m.tries >= Tries THEN m.tries ELSE m.tries + 1]
Retry(w, m) == EndAttempt(w, Retrial(w, m))

\* It may wait for a header only once it has let go of its latches.
Tried(w, m) ==
  IF m.locked = m.record THEN [m EXCEPT !.pc = "confirmEntry"]
  ELSE EndAttempt(w, [Retrial(w, m) EXCEPT !.pc = "relock", !.record = m.record])

\* From here on nobody can write the candidate's value in place. A counter it must seal.
LockCandidate(w) ==
  LET r == me[w].record
      m == IF ~IsReadable(r) THEN [me[w] EXCEPT !.hasMissed = TRUE]
           ELSE IF header[r] = Retired THEN me[w] ELSE [me[w] EXCEPT !.locked = r]
  IN At(w, "lock") /\ Local(w, IF IsCounter(r) THEN [m EXCEPT !.pc = "seal"] ELSE Tried(w, m))

\* It keeps the lock for its next attempt, or a writer in place could get in before each of them.
AwaitCandidate(w) == LET m == me[w] IN
  /\ At(w, "relock") /\ IsReadable(m.record)
  /\ Local(w, [m EXCEPT !.pc = "root", !.record = None,
                        !.locked = IF header[m.record] = Retired THEN None ELSE m.record])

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
  /\ Local(w, IF nodes[seen.leaf].latch = Retired THEN Retry(w, m)
              ELSE IF Len(m.visited) > 1 THEN [m EXCEPT !.pc = "confirmCount", !.visited = Tail(@)]
              ELSE EndAttempt(w, Returning(EntryOf(m.key, ValueOf(m.record)))))

\* An attempt that gets its locks is the last.
RetriesAreBounded == \A w \in Workers : me[w].goal = "nearest" => me[w].tries <= Tries
=============================================================================
