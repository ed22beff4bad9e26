------------------------------ MODULE Loading ------------------------------
(* `fetch` of one key: its waiters, failures, stale values and refreshes.  *)
(* Each action is one search or one commit, which spec/bucket-cache shows  *)
(* to be atomic. Each worker has its own attachment.                       *)
EXTENDS Naturals, FiniteSets, TLC
CONSTANTS Workers, Calls, Deaths, MaxTime, None

Ttl == 1
(* A call with a window takes a value for this long after its ttl. It      *)
(* stores one with that window, and the first entry has a longer one.      *)
Window(kind) == IF kind \in {"revalidate", "ifError"} THEN 1 ELSE 0
Kinds == {"get", "fetch", "revalidate", "ifError", "refresh", "set", "delete"}

VARIABLES now,      \* the shared clock
          entry,    \* the key's entry, live or not, or None
          load,     \* the load that is linked, in the key's place or behind its entry, or None
          latch,    \* its holder between two commits, or None
          call,     \* per worker: the call that it is in
          left,     \* per worker: how many more it may make
          dead, recovered,
          faults    \* history: the promises that a returned value has broken
vars == <<now, entry, load, latch, call, left, dead, recovered, faults>>

(* `isOutdated` is history: a set, a delete or a dismissal has come since  *)
(* the value's load began. So is `saw`, the entry that a call first found. *)
Idle == [at |-> "idle", kind |-> None, isOutdated |-> FALSE, saw |-> None, old |-> None]
Id(w) == <<w, left[w]>>  \* a call's ticket, and its value
Entry(id, window, isOutdated) ==
  [id |-> id, expiry |-> now + Ttl, window |-> window, isOutdated |-> isOutdated]

Init ==
  /\ now = 0 /\ load = None /\ latch = None
  /\ entry \in {None, Entry(<<None, 0>>, 2, FALSE)}
  /\ call = [w \in Workers |-> Idle] /\ left = [w \in Workers |-> Calls]
  /\ dead = {} /\ recovered = {} /\ faults = {}

Min(a, b) == IF a < b THEN a ELSE b
IsWithin(window) == entry # None /\ now < entry.expiry + Min(window, entry.window)
IsLive == IsWithin(0)
IsLoading == load # None /\ load[1] \notin recovered
IsCurrent(w) == load = Id(w)
At(w, step) == w \notin dead /\ call[w].at = step
Go(w, step) == call' = [call EXCEPT ![w].at = step]
End(w) == call' = [call EXCEPT ![w] = Idle]

(* Call c returns the value of entry e.                                    *)
Return(c, e) ==
  faults' = faults
    \cup (IF e.isOutdated THEN {"outdated"} ELSE {})
    \cup (IF now >= e.expiry + Min(Window(c.kind), e.window) THEN {"late"} ELSE {})
    \cup (IF c.kind = "refresh" /\ c.saw # None /\ c.saw.id = e.id THEN {"unrefreshed"} ELSE {})

---------------------------------------------------------------------------
(* The first look. A stale hit returns, and its call goes on unawaited.    *)
Start(w, kind) ==
  /\ At(w, "idle") /\ left[w] > 0
  /\ left' = [left EXCEPT ![w] = @ - 1]
  /\ LET c == [Idle EXCEPT !.kind = kind, !.saw = IF kind \in {"ifError", "refresh"} THEN entry ELSE None]
         Enter(step) == call' = [call EXCEPT ![w] = [c EXCEPT !.at = step]]
     IN CASE kind \in {"set", "delete"} -> Enter("change") /\ UNCHANGED faults
          [] kind \notin {"set", "delete", "refresh"} /\ IsLive -> Return(c, entry) /\ End(w)
          [] kind = "revalidate" /\ ~IsLive /\ IsWithin(Window(kind)) ->
               Return(c, entry) /\ Enter("revalidate")
          [] kind = "get" /\ ~IsLive -> End(w) /\ UNCHANGED faults
          [] OTHER -> Enter("look") /\ UNCHANGED faults
  /\ UNCHANGED <<now, entry, load, latch, dead, recovered>>

EntryId == IF entry = None THEN <<>> ELSE entry.id
(* A refresh takes only an entry that has come since it began to wait.     *)
Satisfies(w) ==
  IsLive /\ (call[w].kind = "refresh" => call[w].old # None /\ call[w].old # EntryId)

Look(w) ==
  /\ At(w, "look")
  /\ CASE Satisfies(w) -> Return(call[w], entry) /\ End(w)
       [] ~Satisfies(w) /\ IsLoading ->
            /\ call' = [call EXCEPT ![w].at = "wait",
                                    ![w].old = IF call[w].kind = "refresh" THEN EntryId ELSE None]
            /\ UNCHANGED faults
       [] OTHER -> Go(w, "claim") /\ UNCHANGED faults
  /\ UNCHANGED <<now, entry, load, latch, left, dead, recovered>>

MayClaim(w) == ~IsLoading /\ (IsLive => call[w].kind = "refresh")

Claim(w) ==
  /\ At(w, "claim") /\ latch = None
  /\ IF MayClaim(w)
       THEN load' = Id(w) /\ call' = [call EXCEPT ![w].at = "load", ![w].isOutdated = FALSE]
       ELSE Go(w, "look") /\ UNCHANGED load
  /\ UNCHANGED <<now, entry, latch, left, dead, recovered, faults>>

(* It waits for nobody, and may do nothing after recent failures.          *)
Revalidate(w) ==
  /\ At(w, "revalidate") /\ latch = None
  /\ \/ MayClaim(w) /\ load' = Id(w) /\ call' = [call EXCEPT ![w].at = "load", ![w].isOutdated = FALSE]
     \/ End(w) /\ UNCHANGED load
  /\ UNCHANGED <<now, entry, latch, left, dead, recovered, faults>>

(* A waiter that hears of a failure may fall back. The news is a hint, so  *)
(* it may as well be missing, or wrong.                                    *)
Wake(w) ==
  /\ At(w, "wait") /\ ~IsLoading
  /\ Go(w, "look") \/ (call[w].kind = "ifError" /\ Go(w, "fallBack"))
  /\ UNCHANGED <<now, entry, load, latch, left, dead, recovered, faults>>

(* A load whose thread seems to have stalled is ended by one who finds it. *)
(* That may be wrong, so any load may be.                                  *)
Dismiss(w) ==
  /\ At(w, "revalidate") \/ At(w, "wait")
  /\ latch = None /\ load # None /\ load' = None
  /\ call' = [call EXCEPT ![load[1]].isOutdated = At(load[1], "load")]
  /\ UNCHANGED <<now, entry, latch, left, dead, recovered, faults>>

Fail(w) ==
  /\ At(w, "load") /\ latch = None
  /\ load' = IF IsCurrent(w) THEN None ELSE load
  /\ entry' = entry  \* It stays, for those who may take it.
  /\ IF call[w].kind = "ifError" THEN Go(w, "fallBack") ELSE End(w)
  /\ UNCHANGED <<now, latch, left, dead, recovered, faults>>

(* The old value is read now, and was not kept from the first look.        *)
FallBack(w) ==
  /\ At(w, "fallBack") /\ End(w)
  /\ IF IsWithin(Window("ifError")) THEN Return(call[w], entry) ELSE UNCHANGED faults
  /\ UNCHANGED <<now, entry, load, latch, left, dead, recovered>>

---------------------------------------------------------------------------
(* A change is two commits in one hold of the latch: the load goes, and    *)
(* then the entry. A loaded value takes the same way, if it is current.    *)
DropLoad(w) ==
  /\ At(w, "change") \/ At(w, "load")
  /\ latch = None
  /\ IF At(w, "change") \/ IsCurrent(w)
       THEN /\ latch' = w /\ load' = None
            /\ call' = [v \in Workers |->
                 IF v = w THEN [call[v] EXCEPT !.at = "commit"]
                 ELSE IF call[v].at = "load" THEN [call[v] EXCEPT !.isOutdated = TRUE]
                 ELSE call[v]]
       ELSE End(w) /\ UNCHANGED <<latch, load>>
  /\ UNCHANGED <<now, entry, left, dead, recovered, faults>>

Commit(w, next) ==
  /\ At(w, "commit")
  /\ entry' = next /\ latch' = None
  /\ call' = [v \in Workers |->
       IF v = w THEN Idle
       ELSE IF call[v].saw # None /\ call[w].kind \in {"set", "delete"}
         THEN [call[v] EXCEPT !.saw.isOutdated = TRUE]
       ELSE call[v]]
  /\ UNCHANGED <<now, load, left, dead, recovered, faults>>

Finish(w) ==
  call[w].kind # "delete" /\ Commit(w, Entry(Id(w), Window(call[w].kind), call[w].isOutdated))
(* A delete, or a value whose ttl is 0, or that is refused.                *)
FinishUncached(w) == Commit(w, None)

(* An eviction, or the end of a window. A load behind the entry goes on.   *)
Evict ==
  /\ entry # None /\ latch = None /\ entry' = None
  /\ UNCHANGED <<now, load, latch, call, left, dead, recovered, faults>>

Tick ==
  /\ now < MaxTime /\ now' = now + 1
  /\ UNCHANGED <<entry, load, latch, call, left, dead, recovered, faults>>

Die(w) ==
  /\ w \notin dead /\ call[w] # Idle /\ Cardinality(dead) < Deaths
  /\ dead' = dead \cup {w} /\ End(w)
  /\ UNCHANGED <<now, entry, load, latch, left, recovered, faults>>

Recover(w) ==
  /\ w \in dead \ recovered /\ recovered' = recovered \cup {w}
  /\ latch' = IF latch = w THEN None ELSE latch
  /\ UNCHANGED <<now, entry, load, call, left, dead, faults>>

Rest == (\A w \in Workers : call[w] = Idle) /\ UNCHANGED vars

Step(w) ==
  \/ Look(w) \/ Claim(w) \/ Revalidate(w) \/ Wake(w) \/ Fail(w) \/ FallBack(w)
  \/ DropLoad(w) \/ Finish(w) \/ FinishUncached(w)
Next ==
  \/ Evict \/ Tick \/ Rest
  \/ \E w \in Workers : Step(w) \/ Dismiss(w) \/ Die(w) \/ Recover(w)
  \/ \E w \in Workers, kind \in Kinds : Start(w, kind)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Step(w)) /\ WF_vars(Recover(w))
AnyOrder == Permutations(Workers)

---------------------------------------------------------------------------
OneLoad == Cardinality({w \in Workers : At(w, "load") /\ ~call[w].isOutdated}) <= 1
ChangesWin == "outdated" \notin faults /\ (entry # None => ~entry.isOutdated)
WithinWindow == "late" \notin faults
RefreshIsNew == "unrefreshed" \notin faults
(* Only a commit, or an eviction, takes the entry away.                    *)
OldValueStays == [][entry' # entry => latch # None \/ Evict]_vars
CallsEnd == <>[](\A w \in Workers : call[w] = Idle)
============================================================================
