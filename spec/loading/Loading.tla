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
Idle == [at |-> "idle", kind |-> None, isOutdated |-> FALSE, saw |-> None, old |-> None,
         ticket |-> None,  \* of the load that it runs, shares or awaits
         found |-> None,   \* the entry that a refresh is about to claim behind
         isBackground |-> FALSE]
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
IsCurrent(w) == IsLoading /\ load = call[w].ticket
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
               Return(c, entry) /\ call' = [call EXCEPT ![w] = [c EXCEPT !.at = "look", !.isBackground = TRUE]]
          [] kind = "get" /\ ~IsLive -> End(w) /\ UNCHANGED faults
          [] OTHER -> Enter("look") /\ UNCHANGED faults
  /\ UNCHANGED <<now, entry, load, latch, dead, recovered>>

EntryId == IF entry = None THEN <<>> ELSE entry.id
(* A refresh takes only an entry that has come since it began to wait.     *)
Satisfies(w) ==
  IsLive /\ (call[w].kind = "refresh" => call[w].old # None /\ call[w].old # EntryId)

(* A refresh may also pass such an entry over: it may take it for the old  *)
(* one, whose cell it has, or have heard that the load failed.             *)
Look(w) ==
  /\ At(w, "look")
  /\ \/ Satisfies(w) /\ Return(call[w], entry) /\ End(w)
     \/ /\ Satisfies(w) => call[w].kind = "refresh"
        /\ IF IsLoading
             THEN call' = [call EXCEPT ![w].at = "wait", ![w].ticket = load,
                                       ![w].old = IF call[w].kind = "refresh" THEN EntryId ELSE None]
             ELSE call' = [call EXCEPT ![w].at = "claim",
                                       ![w].found = IF call[w].kind = "refresh" THEN EntryId ELSE None]
        /\ UNCHANGED faults
  /\ UNCHANGED <<now, entry, load, latch, left, dead, recovered>>

MayClaim(w) == ~IsLoading /\ (IsLive => call[w].kind = "refresh")

(* A refresh looks again if the live entry is not the one that it found.   *)
Claim(w) ==
  /\ At(w, "claim") /\ latch = None
  /\ \/ /\ MayClaim(w) /\ load' = Id(w)
        /\ call' = [call EXCEPT ![w].at = "load", ![w].ticket = Id(w), ![w].found = None,
                                ![w].isOutdated = FALSE]
     \/ /\ IsLoading \/ (IsLive /\ call[w].found # EntryId)
        /\ call' = [call EXCEPT ![w].at = "look", ![w].found = None] /\ UNCHANGED load
  /\ UNCHANGED <<now, entry, latch, left, dead, recovered, faults>>

Locally == UNCHANGED <<now, entry, load, latch, left, dead, recovered, faults>>

(* What no caller awaits waits for nobody, and may do nothing after recent *)
(* failures.                                                               *)
Skip(w) == (At(w, "look") \/ At(w, "wait")) /\ call[w].isBackground /\ End(w) /\ Locally

(* A waiter looks again now and then, whether or not the load has ended.   *)
Wake(w) == At(w, "wait") /\ call' = [call EXCEPT ![w].at = "look", ![w].ticket = None] /\ Locally

(* One that hears of a failure may take the old value. The news is a hint, *)
(* so it may as well be missing, or wrong.                                 *)
TakeOld(w) ==
  /\ At(w, "wait") /\ call[w].kind = "ifError" /\ IsWithin(Window("ifError"))
  /\ Return(call[w], entry) /\ End(w)
  /\ UNCHANGED <<now, entry, load, latch, left, dead, recovered>>

(* After `loadTimeoutMs`, or two failures, it loads beside the other, and  *)
(* under the same ticket. The first to finish is stored.                   *)
Join(w) ==
  /\ At(w, "wait") /\ Locally
  /\ call' = [call EXCEPT ![w].at = "load", ![w].isOutdated = ~IsCurrent(w)]
IsJoined(w) == call[w].ticket # Id(w)

(* A load whose thread seems to have stalled is ended by one who finds it. *)
(* That may be wrong, so any load may be.                                  *)
Dismiss(w) ==
  /\ At(w, "wait")
  /\ latch = None /\ load # None /\ load' = None
  /\ call' = [call EXCEPT ![load[1]].isOutdated = At(load[1], "load")]
  /\ UNCHANGED <<now, entry, latch, left, dead, recovered, faults>>

Fail(w) ==
  /\ At(w, "load") /\ latch = None
  /\ load' = IF IsCurrent(w) /\ ~IsJoined(w) THEN None ELSE load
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
FinishUncached(w) == At(w, "commit") /\ Commit(w, None)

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
  \/ Look(w) \/ Claim(w) \/ Skip(w) \/ Wake(w) \/ TakeOld(w) \/ Fail(w) \/ FallBack(w)
  \/ DropLoad(w) \/ Finish(w) \/ FinishUncached(w)
Next ==
  \/ Evict \/ Tick \/ Rest
  \/ \E w \in Workers : Step(w) \/ Join(w) \/ Dismiss(w) \/ Die(w) \/ Recover(w)
  \/ \E w \in Workers, kind \in Kinds : Start(w, kind)
Spec == Init /\ [][Next]_vars
FairSpec == Spec /\ \A w \in Workers : WF_vars(Step(w)) /\ WF_vars(Recover(w))
AnyOrder == Permutations(Workers)

---------------------------------------------------------------------------
OneLoad == Cardinality({w \in Workers : At(w, "load") /\ ~call[w].isOutdated /\ ~IsJoined(w)}) <= 1
ChangesWin == "outdated" \notin faults /\ (entry # None => ~entry.isOutdated)
WithinWindow == "late" \notin faults
RefreshIsNew == "unrefreshed" \notin faults
(* Only a commit, or an eviction, takes the entry away.                    *)
OldValueStays == [][entry' # entry => latch # None \/ Evict]_vars
CallsEnd == <>[](\A w \in Workers : call[w] = Idle)
============================================================================
