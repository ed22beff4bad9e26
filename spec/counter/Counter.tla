------------------------------ MODULE Counter ------------------------------
(* One key, whose record may be a counter: src/kernel/record/counters.ts.  *)
(* A search is one step, and so is a commit: the map's and the cache's own *)
(* specs prove that they may be. Any worker may stop for good at any step. *)
EXTENDS Integers, TLC

CONSTANTS Offered,  \* for each worker, the calls that it may choose its one call from
          MaxAdded

Workers == DOMAIN Offered
None == -1       \* no record, or no value
Waiting == -2    \* a call that has not yet taken effect
Outside == -3    \* a worker that is in no call

VARIABLES linked,  \* the key's record, or None
          record,  \* 0 is the first record, and w the one that worker w publishes
          me,
          orders   \* history: see below
vars == <<linked, record, me, orders>>

Plain(value) == [isCounter |-> FALSE, base |-> value, added |-> 0, isSealed |-> FALSE]
CounterAt(base, added) == [isCounter |-> TRUE, base |-> base, added |-> added, isSealed |-> FALSE]
IsCounter(r) == r # None /\ record[r].isCounter
ValueOf(r) == IF r = None THEN None ELSE record[r].base + record[r].added
Count(r) == <<record[r].added, record[r].isSealed>>

-----------------------------------------------------------------------------
(* What the calls mean, one at a time. `orders` has the outcome of every   *)
(* order of the calls so far that agrees with what they have returned.     *)

OrZero(value) == IF value = None THEN 0 ELSE value
After(op, value) == CASE op = "get" -> value
                      [] op = "set" -> 10
                      [] op = "delete" -> None
                      [] op = "increment" -> OrZero(value) + 1
                      [] op = "update" -> 2 * OrZero(value) + 1

RECURSIVE Extended(_, _)
Extended(known, ops) ==
  LET Apply(o, w) == LET value == After(ops[w], o.value) IN
                     [value |-> value, result |-> [o.result EXCEPT ![w] = value]]
      more == UNION {{Apply(o, w) : w \in {v \in Workers : o.result[v] = Waiting}} : o \in known}
  IN IF more \subseteq known THEN known ELSE Extended(known \cup more, ops)

Marked(known, w, mark) == {[o EXCEPT !.result[w] = mark] : o \in known}

\* A call begins with its first step and returns with its last, which leaves it the fewest orders.
Begun(w) == IF me[w].pc = "new" THEN Marked(orders, w, Waiting) ELSE orders
Become(w, m) == me' = [me EXCEPT ![w] = m] /\ orders' = Begun(w)
Return(w, result) == LET all == Extended(Begun(w), [v \in Workers |-> me[v].op]) IN
  /\ me' = [me EXCEPT ![w] = [@ EXCEPT !.pc = "done", !.found = None, !.value = result]]
  /\ orders' = Marked({o \in all : o.result[w] = result}, w, Outside)

-----------------------------------------------------------------------------
Init ==
  /\ \E first \in {Plain(1), CounterAt(1, 0), CounterAt(1, MaxAdded - 1)} : record = (0 :> first)
  /\ linked \in IF record[0].isCounter THEN {0} ELSE {0, None}
  /\ \E ops \in [Workers -> UNION {Offered[w] : w \in Workers}] :
       /\ \A w \in Workers : ops[w] \in Offered[w]
       /\ me = [w \in Workers |-> [op |-> ops[w], pc |-> "new", found |-> None, seen |-> <<>>,
                                   value |-> None, isPinned |-> FALSE]]
  /\ orders = {[value |-> ValueOf(linked), result |-> [w \in Workers |-> Outside]]}

Goto(w, pc) == Become(w, [me[w] EXCEPT !.pc = pc, !.seen = <<>>])
IsBlind(w) == me[w].op \in {"set", "delete"}

\* An increment's first search only looks for a counter. Its later ones pin what they find.
Find(w) ==
  LET op == me[w].op
      m == [me[w] EXCEPT !.found = linked, !.isPinned = me[w].pc = "find" \/ op = "update"]
  IN /\ me[w].pc \in {"new", "find"} /\ ~IsBlind(w)
     /\ IF IsCounter(linked)
        THEN Become(w, [m EXCEPT !.pc = CASE op = "get" -> "read"
                                          [] op = "increment" -> "load to add"
                                          [] op = "update" -> "load to seal"])
        ELSE IF op = "get" THEN Return(w, ValueOf(linked))
        ELSE Become(w, [m EXCEPT !.pc = IF m.isPinned THEN "replace" ELSE "find",
                                 !.value = ValueOf(linked)])
     /\ UNCHANGED <<linked, record>>

LoadCount(w) == LET r == me[w].found  Seen(pc) == [me[w] EXCEPT !.pc = pc, !.seen = Count(r)] IN
  /\ \/ /\ me[w].pc = "load to add"
        /\ IF ~record[r].isSealed /\ record[r].added < MaxAdded THEN Become(w, Seen("add"))
           ELSE Goto(w, IF me[w].isPinned THEN "load to seal" ELSE "find")
     \/ /\ me[w].pc = "load to seal"
        /\ IF record[r].isSealed THEN Goto(w, "read") ELSE Become(w, Seen("seal"))
  /\ UNCHANGED <<linked, record>>

IsAsSeen(w) == Count(me[w].found) = me[w].seen

\* The record need not be linked any more. The count has only so many bits.
Add(w) == LET r == me[w].found  added == me[w].seen[1] + 1 IN
  /\ me[w].pc = "add" /\ IsAsSeen(w)
  /\ record' = [record EXCEPT ![r].added = added % (MaxAdded + 1)]
  /\ Return(w, record[r].base + added)
  /\ UNCHANGED linked

Seal(w) ==
  /\ me[w].pc = "seal" /\ IsAsSeen(w)
  /\ record' = [record EXCEPT ![me[w].found].isSealed = TRUE]
  /\ Goto(w, "read")
  /\ UNCHANGED linked

Retry(w) ==
  /\ me[w].pc \in {"add", "seal"} /\ ~IsAsSeen(w)
  /\ Goto(w, IF me[w].pc = "add" THEN "load to add" ELSE "load to seal")
  /\ UNCHANGED <<linked, record>>

Read(w) == LET value == ValueOf(me[w].found) IN
  /\ me[w].pc = "read"
  /\ IF me[w].op = "get" THEN Return(w, value)
     ELSE Become(w, [me[w] EXCEPT !.pc = "replace", !.value = value])
  /\ UNCHANGED <<linked, record>>

Publishing(w, value) ==
  /\ linked' = IF value = None THEN None ELSE w
  /\ record' = w :> (IF me[w].op = "increment" THEN CounterAt(value, 0) ELSE Plain(value)) @@ record
  /\ Return(w, value)

IsStillLinked(w) == linked = me[w].found
Replace(w) == me[w].pc = "replace" /\ IsStillLinked(w) /\ Publishing(w, After(me[w].op, me[w].value))
Lose(w) == me[w].pc = "replace" /\ ~IsStillLinked(w) /\ Goto(w, "find") /\ UNCHANGED <<linked, record>>

\* A set or a delete seals nothing. An eviction and an expiry are deletes.
Overwrite(w) == me[w].pc = "new" /\ IsBlind(w) /\ Publishing(w, After(me[w].op, None))

Step(w) == \/ Find(w) \/ LoadCount(w) \/ Add(w) \/ Seal(w) \/ Retry(w) \/ Read(w)
           \/ Replace(w) \/ Lose(w) \/ Overwrite(w)
Next == \E w \in Workers : Step(w)
Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
\* Some order of the calls explains all that they returned. One that has not returned, such as a
\* dead worker's, has taken effect as a whole or not at all. That order also gives the key's value.
Linearizable ==
  \E o \in Extended(orders, [w \in Workers |-> me[w].op]) : o.value = ValueOf(linked)

\* Nobody waits for anybody, so a death holds nobody up.
NobodyWaits == \A w \in Workers : me[w].pc # "done" => ENABLED Step(w)

Calls == {"get", "set", "delete", "increment", "update"}
Pair == <<{"increment", "update"}, Calls>>
Trio == <<{"increment"}, {"increment", "update"}, Calls>>
=============================================================================
