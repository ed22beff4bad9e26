----------------------------- MODULE OrderedMap -----------------------------
(* What the map promises, with no word of how. A change takes effect in one  *)
(* step. A read returns what its key held at some moment of the call. So     *)
(* every call on one key is linearizable. So is a search for a nearest key:  *)
(* it returns what was the nearest entry at some moment of the call.         *)
EXTENDS Naturals, Sequences
CONSTANTS Workers, Keys
VARIABLES map,   \* each key's value, or None
          call   \* per worker: the call that is running, or the result of the last

None == 0
\* An operation is [kind, key, value]. A delete's value is None, and a scan has no key.
IsScan(op) == op.kind \in {"scan", "reverse"}
IsClear(op) == op.kind = "clear"
IsChange(op) == op.kind \in {"set", "delete"}
IsNearest(op) == op.kind \in {"first", "ceiling", "higher", "last", "floor", "lower"}
IsUp(op) == op.kind \in {"scan", "first", "ceiling", "higher"}

Top == 1000  \* above every key. Keys are 10 apart, so that key + 1 is just past one.
\* The first key that a call may return, in its direction.
From(op) == CASE op.kind \in {"last", "reverse"} -> Top
              [] op.kind = "higher" -> op.key + 1
              [] op.kind = "lower" -> op.key - 1
              [] OTHER -> op.key
Precedes(op, a, b) == IF IsUp(op) THEN a <= b ELSE a >= b

\* Every result is a list of entries. That of a change is the entry that it replaced.
Ended(result) == [result |-> result]
EntryOf(key, value) == IF value = None THEN <<>> ELSE <<[key |-> key, value |-> value]>>

NearestIn(m, op) ==
  LET ahead == {k \in Keys : m[k] # None /\ Precedes(op, From(op), k)}
      key == CHOOSE k \in ahead : \A other \in ahead : Precedes(op, k, other)
  IN IF ahead = {} THEN <<>> ELSE EntryOf(key, m[key])

\* `seen` has every value that the keys in question have had since the call began, and `answers`
\* every entry that has been the nearest.
Running(op) ==
  IF IsNearest(op) THEN [op |-> op, answers |-> {NearestIn(map, op)}]
  ELSE [op |-> op, seen |-> [k \in IF IsScan(op) \/ IsClear(op) THEN Keys ELSE {op.key} |-> {map[k]}]]
IsRunning(c) == "op" \in DOMAIN c

Begin(w, op) ==
  /\ ~IsRunning(call[w])
  /\ call' = [call EXCEPT ![w] = Running(op)]
  /\ UNCHANGED map

Witness(c, op) ==
  CASE ~IsRunning(c) -> c
    [] IsRunning(c) /\ IsNearest(c.op) ->
         [c EXCEPT !.answers = @ \cup {NearestIn([map EXCEPT ![op.key] = op.value], c.op)}]
    [] OTHER -> IF op.key \in DOMAIN c.seen THEN [c EXCEPT !.seen[op.key] = @ \cup {op.value}] ELSE c

Change(w, result) == LET op == call[w].op IN
  /\ map' = [map EXCEPT ![op.key] = op.value]
  /\ call' = [v \in Workers |-> IF v = w THEN Ended(result) ELSE Witness(call[v], op)]

\* A clear is no one step: it deletes key by key.
Remove(key) ==
  /\ map' = [map EXCEPT ![key] = None]
  /\ call' = [v \in Workers |-> Witness(call[v], [key |-> key, value |-> None])]

End(w, result) == call' = [call EXCEPT ![w] = Ended(result)] /\ UNCHANGED map

\* The ways in which a call may end.
Finish(w, op, result) ==
  \/ IsChange(op) /\ result = EntryOf(op.key, map[op.key]) /\ Change(w, result)
  \/ op.kind = "delete" /\ result = <<>> /\ None \in call[w].seen[op.key] /\ End(w, result)
  \/ /\ op.kind \in {"get", "has"}
     /\ \E value \in call[w].seen[op.key] : result = EntryOf(op.key, value)
     /\ End(w, result)
  \/ IsNearest(op) /\ result \in call[w].answers /\ End(w, result)
  \/ IsScan(op) /\ End(w, result)
  \/ IsClear(op) /\ (\A k \in Keys : None \in call[w].seen[k]) /\ End(w, result)

Next == \E w \in Workers :
  \/ IsRunning(call'[w]) /\ Begin(w, call'[w].op)
  \/ IsRunning(call[w]) /\ ~IsRunning(call'[w]) /\ Finish(w, call[w].op, call'[w].result)
  \/ IsRunning(call[w]) /\ IsClear(call[w].op) /\ \E k \in Keys : Remove(k)

Refines == [][Next]_<<map, call>>

\* A scan is no snapshot. It yields in strict order, only values that were there while it ran, and
\* every key that was never absent.
IsFairScan(c, result) ==
  /\ \A i \in 1 .. Len(result) - 1 :
       IF c.op.kind = "scan" THEN result[i].key < result[i + 1].key
                             ELSE result[i].key > result[i + 1].key
  /\ \A i \in DOMAIN result : result[i].value \in c.seen[result[i].key] \ {None}
  /\ \A k \in Keys : None \in c.seen[k] \/ \E i \in DOMAIN result : result[i].key = k

ScanKeepsPromise == [][\A w \in Workers :
  IsRunning(call[w]) /\ ~IsRunning(call'[w]) /\ IsScan(call[w].op) =>
    IsFairScan(call[w], call'[w].result)]_call
=============================================================================
