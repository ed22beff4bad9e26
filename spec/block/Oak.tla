-------------------------------- MODULE Oak --------------------------------
(* How not to do it (yahoo/Oak issue 147): add to the cursor, and subtract  *)
(* again if that went too far. When two workers are refused at once, the    *)
(* second subtraction can move the cursor back under a live allocation.     *)
EXTENDS Block

Add(w, size) ==
  /\ IsFree(w)
  /\ cursor' = [cursor EXCEPT !.used = @ + size]
  /\ IF cursor.used + size <= Capacity
       THEN /\ granted' = Append(granted, Range(w, cursor.used, size))
            /\ call' = [call EXCEPT ![w] = Call("idle", size, Len(granted))]
       ELSE /\ granted' = granted
            /\ call' = [call EXCEPT ![w] = Call("subtract", size, 0)]
  /\ UNCHANGED known

Subtract(w) ==
  /\ call[w].pc = "subtract"
  /\ cursor' = [cursor EXCEPT !.used = @ - call[w].size]
  /\ call' = [call EXCEPT ![w] = Call("refused", @.size, 0)]
  /\ UNCHANGED <<known, granted>>

OakNext == \E w \in Workers : Subtract(w) \/ \E size \in Sizes : Add(w, size)
OakSpec == Init /\ [][OakNext]_vars
=============================================================================
