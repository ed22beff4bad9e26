----------------------------- MODULE OrderedMap -----------------------------
(* What the map promises, with no word of how. A change takes effect in one  *)
(* step. A read returns what its key held at some moment of the call. So     *)
(* every call on one key is linearizable. So is a search for a nearest key:  *)
(* it returns what was the nearest entry at some moment of the call.         *)
EXTENDS Integers, Sequences
CONSTANTS Workers, Keys
VARIABLES map,   \* each key's value, or None
          call   \* per worker: the call that is running, or the result of the last

None == 0
\* An operation has a kind, a key, and a value to store or to add. A write may have an `initial`
\* value to insert. A range goes from its key `to` another, both included, and has a `limit`.
IsScan(op) == op.kind \in {"scan", "keys"}
IsClear(op) == op.kind = "clear"
IsNearest(op) == op.kind \in {"first", "ceiling", "higher", "last", "floor", "lower"}
IsPoint(op) == ~IsScan(op) /\ ~IsClear(op) /\ ~IsNearest(op)
IsBlind(op) == op.kind \in {"set", "delete", "clear"}

Top == 1000  \* above every key. Keys are 10 apart, so that key + 1 is just past one.
\* The first key that a call may return, in its direction.
From(op) == CASE op.kind = "higher" -> op.key + 1
              [] op.kind = "lower" -> op.key - 1
              [] OTHER -> op.key
Precedes(op, a, b) == IF op.isUp THEN a <= b ELSE a >= b
Covers(op, key) == Precedes(op, From(op), key) /\ Precedes(op, key, op.to)

\* What a call on one key makes of its value. An update with nothing to add deletes.
After(op, value) ==
  CASE op.kind \in {"get", "has"} -> value
    [] IsBlind(op) \/ op.value = None -> op.value
    [] op.kind = "setIfAbsent" -> IF value = None THEN op.value ELSE value
    [] op.kind = "write" /\ value = None -> op.initial
    [] OTHER -> value + op.value

\* Every result is a list of entries. That of a change is the entry that it replaced.
Ended(result) == [result |-> result]
EntryOf(key, value) == IF value = None THEN <<>> ELSE <<[key |-> key, value |-> value]>>
TimedOut == <<[key |-> 0, value |-> None]>>

NearestIn(m, op) ==
  LET ahead == {k \in Keys : m[k] # None /\ Covers(op, k)}
      key == CHOOSE k \in ahead : \A other \in ahead : Precedes(op, k, other)
  IN IF ahead = {} THEN <<>> ELSE EntryOf(key, m[key])

\* `seen` has every value that the keys in question have had since the call began, and `answers`
\* every entry that has been the nearest.
Running(op) ==
  IF IsNearest(op) THEN [op |-> op, answers |-> {NearestIn(map, op)}]
  ELSE [op |-> op, mayBeLate |-> FALSE,
        seen |-> [k \in IF IsPoint(op) THEN {op.key} ELSE {k \in Keys : Covers(op, k)} |-> {map[k]}]]
IsRunning(c) == "op" \in DOMAIN c
Watches(c, key) == "seen" \in DOMAIN c /\ key \in DOMAIN c.seen

Begin(w, op) ==
  /\ ~IsRunning(call[w])
  /\ call' = [call EXCEPT ![w] = Running(op)]
  /\ UNCHANGED map

Witness(c, op, key, value) ==
  CASE Watches(c, key) -> [c EXCEPT !.seen[key] = @ \cup {value},
                                    !.mayBeLate = @ \/ (IsBlind(op) /\ c.op.kind = "increment")]
    [] "answers" \in DOMAIN c ->
         [c EXCEPT !.answers = @ \cup {NearestIn([map EXCEPT ![key] = value], c.op)}]
    [] OTHER -> c

Change(w, result, value) == LET op == call[w].op IN
  /\ map' = [map EXCEPT ![op.key] = value]
  /\ call' = [v \in Workers |-> IF v = w THEN Ended(result) ELSE Witness(call[v], op, op.key, value)]

\* A change after which the call goes on: a clear deletes key by key, and a write first inserts.
Put(w, key, value) ==
  /\ map' = [map EXCEPT ![key] = value]
  /\ call' = [v \in Workers |-> Witness(call[v], call[w].op, key, value)]

\* An increment may count as having come just before a set or a delete that ran beside it. That
\* several which do so have one order is for spec/counter to show.
AddLate(w, old) == LET op == call[w].op IN
  /\ call' = [v \in Workers |->
       CASE v = w -> Ended(EntryOf(op.key, old))
         [] v # w /\ Watches(call[v], op.key) /\ old \in call[v].seen[op.key] ->
              Witness(call[v], op, op.key, old + op.value)
         [] OTHER -> call[v]]
  /\ UNCHANGED map

End(w, result) == call' = [call EXCEPT ![w] = Ended(result)] /\ UNCHANGED map

\* The ways in which a call may end.
Finish(w, op, result) ==
  \/ IsPoint(op) /\ result = EntryOf(op.key, map[op.key]) /\ Change(w, result, After(op, map[op.key]))
  \/ IsPoint(op) /\ \E value \in call[w].seen[op.key] :
       /\ result = EntryOf(op.key, value)
       /\ \/ After(op, value) = value /\ End(w, result)
          \/ call[w].mayBeLate /\ AddLate(w, value)
  \/ IsNearest(op) /\ result \in call[w].answers /\ End(w, result)
  \/ (IsScan(op) \/ result = TimedOut) /\ End(w, result)
  \/ /\ IsClear(op) /\ End(w, result)
     /\ op.limit < Top \/ \A k \in DOMAIN call[w].seen : None \in call[w].seen[k]

Allowed == \E w \in Workers : LET op == call[w].op IN
  \/ IsRunning(call'[w]) /\ Begin(w, call'[w].op)
  \/ IsRunning(call[w]) /\ ~IsRunning(call'[w]) /\ Finish(w, op, call'[w].result)
  \/ IsRunning(call[w]) /\ IsClear(op) /\ \E k \in DOMAIN call[w].seen : Put(w, k, None)
  \/ IsRunning(call[w]) /\ op.kind = "write" /\ map[op.key] = None /\ Put(w, op.key, op.initial)

Refines == [][Allowed]_<<map, call>>

\* A scan is no snapshot. It yields in strict order, only values that were there while it ran, and
\* every key that was never absent, up to its limit.
IsFairScan(c, result) ==
  /\ \A i \in 1 .. Len(result) - 1 : ~Precedes(c.op, result[i + 1].key, result[i].key)
  /\ \A i \in DOMAIN result : result[i].value \in c.seen[result[i].key] \ {None}
  /\ \A k \in DOMAIN c.seen :
       \/ None \in c.seen[k]
       \/ \E i \in DOMAIN result : result[i].key = k
       \/ Len(result) = c.op.limit /\ Precedes(c.op, result[Len(result)].key, k)

ScanKeepsPromise == [][\A w \in Workers :
  IsRunning(call[w]) /\ ~IsRunning(call'[w]) /\ IsScan(call[w].op) /\ call'[w].result # TimedOut =>
    IsFairScan(call[w], call'[w].result)]_call
=============================================================================
