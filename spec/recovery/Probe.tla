------------------------------- MODULE Probe -------------------------------
(* The proof of a thread's death, for one entry of the thread table.        *)
(* The entry's thread leaves waiters on a word, and counts them. The engine *)
(* drops them when it destroys that thread. A probe takes one off the count *)
(* and wakes one: if there was none, the thread is gone.                    *)
(* Any thread may stop between any two steps.                               *)
EXTENDS Naturals
CONSTANTS Tenants,  \* the threads that take the entry, one after another
          Probers,
          Waiters,  \* how many a tenant keeps
          Probes    \* how many each prober may begin

VARIABLES entry,    \* the shared word
          list,     \* per tenant: its waiters in the engine's list
          tenant,   \* per tenant: where it is, and its generation
          prober,   \* per prober: where it is, and the generation that it asks about
          ended     \* history: the generations that some prober has called ended
vars == <<entry, list, tenant, prober, ended>>

Init ==
  /\ entry = [generation |-> 0, taken |-> FALSE, probes |-> 0, waiters |-> 0]
  /\ list = [t \in Tenants |-> 0]
  /\ tenant = [t \in Tenants |-> [at |-> "new", generation |-> 0]]
  /\ prober = [p \in Probers |-> [at |-> "idle", generation |-> 0, left |-> Probes]]
  /\ ended = {}

Runs(t) == tenant[t].at \in {"running", "added"}
Move(t, at) == tenant' = [tenant EXCEPT ![t].at = at]
Go(p, at) == prober' = [prober EXCEPT ![p].at = at]

TakeEntry(t) ==
  /\ tenant[t].at = "new" /\ ~entry.taken /\ entry.probes = 0
  /\ entry' = [entry EXCEPT !.taken = TRUE]
  /\ tenant' = [tenant EXCEPT ![t] = [at |-> "running", generation |-> entry.generation]]
  /\ UNCHANGED <<list, prober, ended>>

AddWaiter(t) ==
  /\ tenant[t].at = "running" /\ entry.waiters < Waiters
  /\ list' = [list EXCEPT ![t] = @ + 1]
  /\ Move(t, "added")
  /\ UNCHANGED <<entry, prober, ended>>

CountWaiter(t) ==
  /\ tenant[t].at = "added"
  /\ entry' = [entry EXCEPT !.waiters = @ + 1]
  /\ Move(t, "running")
  /\ UNCHANGED <<list, prober, ended>>

\* The thread runs no more code. Some time later, its engine is destroyed.
Stop(t) == Runs(t) /\ Move(t, "stopped") /\ UNCHANGED <<entry, list, prober, ended>>

Destroy(t) ==
  /\ tenant[t].at = "stopped"
  /\ list' = [list EXCEPT ![t] = 0]
  /\ Move(t, "destroyed")
  /\ UNCHANGED <<entry, prober, ended>>

IsOf(generation) == entry.taken /\ entry.generation = generation
MayAsk(p, t) == prober[p].at = "idle" /\ prober[p].left > 0 /\ tenant[t].at # "new"

SeeEnded(p, t) ==
  /\ MayAsk(p, t) /\ ~IsOf(tenant[t].generation)
  /\ ended' = ended \cup {tenant[t].generation}
  /\ prober' = [prober EXCEPT ![p].left = @ - 1]
  /\ UNCHANGED <<entry, list, tenant>>

BeginProbe(p, t) ==
  /\ MayAsk(p, t) /\ IsOf(tenant[t].generation) /\ entry.waiters > 0
  /\ entry' = [entry EXCEPT !.waiters = @ - 1, !.probes = @ + 1]
  /\ prober' = [prober EXCEPT
       ![p] = [at |-> "wake", generation |-> entry.generation, left |-> @.left - 1]]
  /\ UNCHANGED <<list, tenant, ended>>

\* The word does not know whose waiter it wakes.
Wake(p) ==
  /\ prober[p].at = "wake"
  /\ IF \E t \in Tenants : list[t] > 0
       THEN /\ \E t \in Tenants : list[t] > 0 /\ list' = [list EXCEPT ![t] = @ - 1]
            /\ Go(p, "end") /\ UNCHANGED ended
       ELSE /\ ended' = ended \cup {prober[p].generation}
            /\ Go(p, "vacate") /\ UNCHANGED list
  /\ UNCHANGED <<entry, tenant>>

Vacate(p) ==
  /\ prober[p].at = "vacate"
  /\ entry' = IF IsOf(prober[p].generation)
                THEN [entry EXCEPT !.generation = @ + 1, !.taken = FALSE, !.waiters = 0]
                ELSE entry
  /\ Go(p, "end")
  /\ UNCHANGED <<list, tenant, ended>>

EndProbe(p) ==
  /\ prober[p].at = "end"
  /\ entry' = [entry EXCEPT !.probes = @ - 1]
  /\ Go(p, "idle")
  /\ UNCHANGED <<list, tenant, ended>>

\* A prober that dies just takes no more steps, which needs no action.
Next ==
  \/ \E t \in Tenants : TakeEntry(t) \/ AddWaiter(t) \/ CountWaiter(t) \/ Stop(t) \/ Destroy(t)
  \/ \E p \in Probers : Wake(p) \/ Vacate(p) \/ EndProbe(p)
  \/ \E p \in Probers, t \in Tenants : SeeEnded(p, t) \/ BeginProbe(p, t)
Spec == Init /\ [][Next]_vars

\* No thread that can still run is called ended.
NeverEarly == \A t \in Tenants : Runs(t) => tenant[t].generation \notin ended

\* Once a thread is destroyed, a probe of it finds no waiter: not even its successor's.
NeverMissed == \A p \in Probers, t \in Tenants :
  (prober[p].at = "wake" /\ tenant[t].at = "destroyed" /\ tenant[t].generation = prober[p].generation)
    => \A other \in Tenants : list[other] = 0
=============================================================================
