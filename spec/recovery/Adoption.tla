------------------------------ MODULE Adoption ------------------------------
(* One slot: claiming it, closing it, and recovering it by itself or by a    *)
(* call of `recover`. Each worker may die between any two steps. A worker's  *)
(* life is its own number, and Probe.tla is why `Ended` never comes early.   *)
(* All its owners have one name, so only the generation tells them apart.    *)
EXTENDS Integers, FiniteSets
CONSTANTS Workers,    \* positive numbers
          Owners,     \* those that may take the slot
          Mortal,     \* those whose claims carry a life
          Listeners,  \* those with an `onRecover`
          Callers,    \* those that call `recover`
          Deaths,
          Turns,       \* how often the slot may be taken
          Generations, \* where a claim's count wraps
          MayTimeOut   \* whether a call of `recover` may wait long for a rival

VARIABLES claim,    \* shared: see claims.ts
          life,     \* shared: the owner's life, or an adopter's negated
          held,     \* shared: "nothing", "locks", or "open" for a value in `write`
          self,     \* per worker: where it is, and what it has loaded
          dead,
          tenant,   \* history: who took the slot last, and how many have
          isUntold  \* history: a value is half-made, and nobody has been told
vars == <<claim, life, held, self, dead, tenant, isUntold>>

Nobody == 0
StandIn == -1
Vacant(generation) ==
  [kind |-> "vacant", who |-> Nobody, hasLife |-> FALSE, generation |-> generation, by |-> Nobody]
Vacated(c) == Vacant((c.generation + 1) % Generations)
By(c, recoverer) == [c EXCEPT !.by = recoverer]
Idle == [at |-> "idle", claim |-> Vacant(0), life |-> 0]
Abs(n) == IF n < 0 THEN -n ELSE n
Ended(l) == Abs(l) \in dead

Init ==
  /\ claim = Vacant(0) /\ life = 0 /\ held = "nothing"
  /\ self = [w \in Workers |-> Idle]
  /\ dead = {} /\ tenant = [who |-> Nobody, turns |-> 0] /\ isUntold = FALSE

At(w, at) == w \notin dead /\ self[w].at = at
Go(w, at) == self' = [self EXCEPT ![w].at = at]
Rest(w) == self' = [self EXCEPT ![w] = Idle]
LookAgain(w) == self' = [self EXCEPT ![w] = [Idle EXCEPT !.at = "again"]]

Die(w) ==
  /\ w \notin dead /\ Cardinality(dead) < Deaths /\ self[w].at # "idle"
  /\ dead' = dead \cup {w}
  /\ isUntold' = (isUntold \/ (self[w].at = "owner" /\ held = "open"))
  /\ Rest(w)
  /\ UNCHANGED <<claim, life, held, tenant>>

-----------------------------------------------------------------------------
(* The owner.                                                                *)

MayAttach(w) == At(w, "idle") /\ w \in Owners /\ tenant.turns < Turns /\ claim.kind = "vacant"
MoveIn(w) == tenant' = [who |-> w, turns |-> tenant.turns + 1]

Claim(w) ==
  /\ MayAttach(w) /\ w \notin Mortal
  /\ claim' = [claim EXCEPT !.kind = "named"]
  /\ MoveIn(w) /\ Go(w, "owner")
  /\ UNCHANGED <<life, held, dead, isUntold>>

Reserve(w) ==
  /\ MayAttach(w) /\ w \in Mortal
  /\ claim' = [claim EXCEPT !.kind = "reserved", !.who = w]
  /\ MoveIn(w) /\ Go(w, "reserved")
  /\ UNCHANGED <<life, held, dead, isUntold>>

StoreLife(w) ==
  /\ At(w, "reserved") /\ life' = w /\ Go(w, "stored")
  /\ UNCHANGED <<claim, held, dead, tenant, isUntold>>

Name(w) ==
  /\ At(w, "stored") /\ Go(w, "owner")
  /\ claim' = [claim EXCEPT !.kind = "named", !.who = Nobody, !.hasLife = TRUE]
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

Work(w) ==
  /\ At(w, "owner") /\ held' \in {"nothing", "locks", "open"} \ {held}
  /\ UNCHANGED <<claim, life, self, dead, tenant, isUntold>>

Close(w) ==
  /\ At(w, "owner") /\ held = "nothing" /\ claim' = Vacated(claim) /\ Rest(w)
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

-----------------------------------------------------------------------------
(* Recovery by itself.                                                       *)

LoadClaim(w) ==
  /\ IF claim.kind = "reserved" \/ claim.hasLife
     THEN /\ At(w, "idle") \/ At(w, "again")
          /\ self' = [self EXCEPT ![w].at = "loaded", ![w].claim = claim]
     ELSE At(w, "again") /\ Rest(w)
  /\ UNCHANGED <<claim, life, held, dead, tenant, isUntold>>

FreeReserved(w) ==
  /\ At(w, "loaded") /\ self[w].claim.kind = "reserved"
  /\ claim' = IF Ended(self[w].claim.who) /\ claim = self[w].claim THEN Vacated(claim) ELSE claim
  /\ Rest(w)
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

LoadLife(w) ==
  /\ At(w, "loaded") /\ self[w].claim.kind = "named"
  /\ self' = [self EXCEPT ![w].at = "prove", ![w].life = life]
  /\ UNCHANGED <<claim, life, held, dead, tenant, isUntold>>

Prove(w) ==
  /\ At(w, "prove")
  /\ IF ~Ended(self[w].life) THEN Rest(w)
     ELSE Go(w, IF self[w].claim.by \in {Nobody, StandIn} THEN "adopt" ELSE "rival")
  /\ UNCHANGED <<claim, life, held, dead, tenant, isUntold>>

Adopt(w) ==
  /\ At(w, "adopt")
  /\ IF life = self[w].life THEN life' = -w /\ Go(w, "seize") ELSE UNCHANGED life /\ Rest(w)
  /\ UNCHANGED <<claim, held, dead, tenant, isUntold>>

SeizeOwn(w) ==
  /\ At(w, "seize")
  /\ IF claim = self[w].claim THEN claim' = By(claim, StandIn) /\ Go(w, "clean")
                              ELSE UNCHANGED claim /\ Go(w, "hand back")
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

Clean(w) ==
  /\ At(w, "clean")
  /\ IF held # "open" THEN held' = "nothing" /\ Go(w, "free")
     ELSE UNCHANGED held /\ Go(w, IF w \in Listeners THEN "tell" ELSE "unseize")
  /\ UNCHANGED <<claim, life, dead, tenant, isUntold>>

Tell(w) ==
  /\ At(w, "tell") /\ isUntold' = FALSE /\ Go(w, "release")
  /\ UNCHANGED <<claim, life, held, dead, tenant>>

ReleaseOpen(w) ==
  /\ At(w, "release") /\ held' = "nothing" /\ Go(w, "free")
  /\ UNCHANGED <<claim, life, dead, tenant, isUntold>>

Free(w) ==
  /\ At(w, "free") /\ claim' = Vacated(claim) /\ Rest(w)
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

Unseize(w) ==
  /\ At(w, "unseize") /\ claim' = By(claim, Nobody) /\ Go(w, "hand back")
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

HandBack(w) ==
  /\ At(w, "hand back") /\ life' = (IF life = -w THEN self[w].life ELSE life) /\ Rest(w)
  /\ UNCHANGED <<claim, held, dead, tenant, isUntold>>

-----------------------------------------------------------------------------
(* A call of `recover`, whose caller knows of the death.                     *)

FindByName(w) ==
  /\ At(w, "idle") /\ w \in Callers /\ claim.kind = "named" /\ tenant.who \in dead
  /\ self' = [self EXCEPT ![w].at = "found", ![w].claim = By(claim, Nobody)]
  /\ UNCHANGED <<claim, life, held, dead, tenant, isUntold>>

\* It waits while a rival has the same claim, and a wait that lasts asks whether that one is dead.
Seize(w) ==
  /\ At(w, "found")
  /\ IF claim = self[w].claim THEN claim' = By(claim, w) /\ Go(w, "recover")
     ELSE /\ UNCHANGED claim
          /\ IF By(claim, Nobody) # self[w].claim THEN Rest(w) ELSE MayTimeOut /\ LookAgain(w)
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

Recover(w) ==
  /\ At(w, "recover") /\ held' = "nothing" /\ isUntold' = FALSE /\ Go(w, "free")
  /\ UNCHANGED <<claim, life, dead, tenant>>

\* A part of the recovery of the caller's own slot, which is not modelled.
ReleaseSeized(w) ==
  /\ At(w, "rival")
  /\ claim' = IF claim.by = self[w].claim.by /\ claim.by \in dead \cap Mortal
              THEN By(claim, Nobody) ELSE claim
  /\ IF claim' = self[w].claim THEN Rest(w) ELSE LookAgain(w)
  /\ UNCHANGED <<life, held, dead, tenant, isUntold>>

Recovers(w) ==
  \/ LoadClaim(w) \/ FreeReserved(w) \/ LoadLife(w) \/ Prove(w) \/ Adopt(w) \/ SeizeOwn(w)
  \/ Clean(w) \/ Tell(w) \/ ReleaseOpen(w) \/ Free(w) \/ Unseize(w) \/ HandBack(w)
  \/ Seize(w) \/ Recover(w) \/ ReleaseSeized(w)
Owns(w) == Claim(w) \/ Reserve(w) \/ StoreLife(w) \/ Name(w) \/ Work(w) \/ Close(w)
Next == \E w \in Workers : Die(w) \/ Owns(w) \/ Recovers(w) \/ FindByName(w)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Recovers(w))

-----------------------------------------------------------------------------
Cleaners ==
  {w \in Workers : self[w].at \in {"clean", "tell", "release", "free", "unseize", "recover"}}

\* A worker that runs is never recovered, and keeps its slot.
OnlyTheDead == \A w \in Workers :
  self[w].at \in {"reserved", "stored", "owner"} =>
    tenant.who = w /\ claim.kind # "vacant" /\ Cleaners = {}

OneCleaner == Cardinality(Cleaners) <= 1

\* A half-made value stays locked until somebody has been told.
LockedUntilTold == isUntold => held = "open"

\* Wherever its owner and its recoverers die, the slot comes back, if a listener lives.
ComesBack == (tenant.who \in dead) ~> (claim.kind = "vacant" \/ Listeners \subseteq dead)
=============================================================================
