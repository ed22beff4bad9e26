------------------------------- MODULE Claims -------------------------------
(* Claiming a place in the table of attachments. Each action is one atomic   *)
(* access. A worker checks that its name is free, takes a vacant slot, and   *)
(* looks again for a namesake. Adoption.tla has what then befalls one slot.  *)
EXTENDS Naturals, Sequences
CONSTANTS Names,       \* each worker's
          SlotCount,
          Closers,     \* the workers that may close
          Generations  \* where a claim's count wraps

VARIABLES claim,  \* shared: each slot's name and generation
          used,   \* shared: the highest slot that was ever taken
          self    \* per worker
vars == <<claim, used, self>>

Workers == DOMAIN Names
Slots == 1..SlotCount
NoName == ""
Vacant(generation) == [name |-> NoName, generation |-> generation]
Place(at) == [at |-> at, slot |-> 0, seen |-> Vacant(0), search |-> "none", looking |-> 0]
Searching(search, slot) == [Place("search") EXCEPT !.search = search, !.slot = slot]
Trying(slot) == IF slot > SlotCount THEN Place("full") ELSE [Place("try") EXCEPT !.slot = slot]

\* The model's names.
OneNameTwice == <<"ash", "ash", "elm">>

Init ==
  /\ claim = [s \in Slots |-> Vacant(0)] /\ used = 0
  /\ self = [w \in Workers |-> Searching("check", 0)]

Go(w, place) == self' = [self EXCEPT ![w] = place]

\* A search for the name, from the highest used slot down. It is made to check, again to confirm that
\* the name is in use, and to verify a claim.
Searched(w, isFound) ==
  CASE self[w].search = "verify" ->
         [Place(IF isFound THEN "yield" ELSE "owner") EXCEPT !.slot = self[w].slot]
    [] ~isFound -> Trying(1)
    [] self[w].search = "check" -> Searching("confirm", 0)
    [] OTHER -> Place("in use")
LookAt(w, slot) ==
  Go(w, IF slot = 0 THEN Searched(w, FALSE) ELSE [self[w] EXCEPT !.at = "look", !.looking = slot])

LoadUsed(w) == self[w].at = "search" /\ LookAt(w, used) /\ UNCHANGED <<claim, used>>

LoadName(w) ==
  /\ self[w].at = "look"
  /\ IF self[w].looking # self[w].slot /\ claim[self[w].looking].name = Names[w]
     THEN Go(w, Searched(w, TRUE)) ELSE LookAt(w, self[w].looking - 1)
  /\ UNCHANGED <<claim, used>>

LoadVacant(w) ==
  /\ self[w].at = "try"
  /\ Go(w, IF claim[self[w].slot].name # NoName THEN Trying(self[w].slot + 1)
           ELSE [self[w] EXCEPT !.at = "raise", !.seen = claim[self[w].slot]])
  /\ UNCHANGED <<claim, used>>

RaiseUsed(w) ==
  /\ self[w].at = "raise" /\ Go(w, [self[w] EXCEPT !.at = "claim"])
  /\ used' = IF used = self[w].slot - 1 THEN self[w].slot ELSE used
  /\ UNCHANGED claim

TakeSlot(w) ==
  /\ self[w].at = "claim"
  /\ IF claim[self[w].slot] = self[w].seen
     THEN claim' = [claim EXCEPT ![self[w].slot].name = Names[w]]
          /\ Go(w, Searching("verify", self[w].slot))
     ELSE UNCHANGED claim /\ Go(w, Trying(self[w].slot + 1))
  /\ UNCHANGED used

GiveBack(w) == claim' = [claim EXCEPT ![self[w].slot] = Vacant((@.generation + 1) % Generations)]

\* Two namesakes may both yield, and both try again.
Yield(w) == self[w].at = "yield" /\ GiveBack(w) /\ Go(w, Searching("check", 0)) /\ UNCHANGED used

Leave(w) ==
  /\ self[w].at = "owner" /\ w \in Closers /\ GiveBack(w) /\ Go(w, Place("closed"))
  /\ UNCHANGED used

Next == \E w \in Workers :
  LoadUsed(w) \/ LoadName(w) \/ LoadVacant(w) \/ RaiseUsed(w) \/ TakeSlot(w) \/ Yield(w) \/ Leave(w)
Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
Attached == {w \in Workers : self[w].at = "owner"}

\* An attachment has its slot to itself, and a search of the used slots finds it there.
OwnPlace == \A w \in Attached :
  /\ claim[self[w].slot].name = Names[w] /\ self[w].slot <= used
  /\ \A other \in Attached \ {w} : self[other].slot # self[w].slot

UniqueNames == \A a, b \in Attached : Names[a] = Names[b] => a = b

\* Namesakes can yield to each other for ever, so a model stops after a few turns of each slot.
FewTurns == \A s \in Slots : claim[s].generation < 2
=============================================================================
