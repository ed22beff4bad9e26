----------------------------- MODULE HeaderLock -----------------------------
(* The readers-writer lock in front of one value:                           *)
(* src/header-lock/header_locks.ts. Each action is one atomic access.       *)
(*                                                                          *)
(* A reader pins the value in its own slot, then looks at the header. A     *)
(* writer marks the header open, then looks at every slot. So at least one  *)
(* sees the other, and it is the reader that backs off. A claim keeps the   *)
(* value as it is, beside its readers, so that its cell can be retired.     *)
EXTENDS Naturals
CONSTANTS Calls,      \* per worker: the kinds of call that it makes, of those below
          Versions,   \* the version wraps at this
          Impatient,  \* the workers whose waits may time out
          Deaths      \* how many crashes there may be
VARIABLES header,     \* the lock's one word
          reading,    \* the workers whose slots pin the value for reading
          asleep,     \* the workers inside Atomics.wait on the header
          call,       \* per worker: where it is, and what it has loaded
          basis,      \* per worker: what its update is based on
          deaths
vars == <<header, reading, asleep, call, basis, deaths>>

\* "read"    shares the value.
\* "write"   opens it, and changes it in place.
\* "delete"  opens it, and deletes the header.
\* "replace" claims it, then retires its cell or lets it go.
\* "nested"  is a "replace" made from the callback of a "read".
\* "update"  reads, stops reading, claims, and retires the cell if nobody wrote meanwhile.
\* A dead worker's call becomes "recover", or "mend" if the value may be half-written.
Opens(kind) == kind \in {"write", "delete"}
Reads(kind) == kind \in {"read", "nested", "update"}

Workers == DOMAIN Calls
Nobody == 0
Others(w) == Workers \ {w}

Free(version) ==
  [deleted |-> FALSE, version |-> version, holder |-> Nobody, open |-> FALSE, sleepers |-> FALSE]
Deleted == [Free(0) EXCEPT !.deleted = TRUE]

\* `seen` is the header as loaded, `next` the step after a wait or a notify, and `left` the slots
\* that a writer has yet to look at.
At(kind, pc) == [kind |-> kind, pc |-> pc, seen |-> Free(0), next |-> "", left |-> {}]
Idle == At("", "idle")
\* `wrapped`: the count of wraps has moved since it was loaded. `stale` is history: a writer got in.
NoBasis == [active |-> FALSE, version |-> 0, wrapped |-> FALSE, stale |-> FALSE]

Init == /\ header = Free(0) /\ reading = {} /\ asleep = {} /\ deaths = 0
        /\ call = [w \in Workers |-> Idle]
        /\ basis = [w \in Workers |-> NoBasis]

Kind(w) == call[w].kind
Seen(w) == call[w].seen
Is(w, pc) == call[w].pc = pc
Become(w, c) == call' = [call EXCEPT ![w] = c]
Go(w, pc) == Become(w, At(Kind(w), pc))
GoWith(w, pc, seen, next) == Become(w, [At(Kind(w), pc) EXCEPT !.seen = seen, !.next = next])
\* Where a worker goes once it is done with the header.
Exit(w) == IF w \in reading THEN "unpin" ELSE "idle"
Step(w, pc) ==
  CASE pc = "idle" -> Become(w, Idle)
    [] pc = "drain" -> Become(w, [At(Kind(w), pc) EXCEPT !.left = Others(w)])
    [] OTHER -> Go(w, pc)
NotifyThen(w, pc) == GoWith(w, "notify", Free(0), pc)
Forget(w) == basis' = [basis EXCEPT ![w] = NoBasis]
Begins(w, kind) == Is(w, "idle") /\ kind \in Calls[w]

-----------------------------------------------------------------------------
(* Reading *)

LoadWraps(w) ==
  /\ Begins(w, "update") /\ Become(w, At("update", "pin"))
  /\ basis' = [basis EXCEPT ![w] = [NoBasis EXCEPT !.active = TRUE]]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

Pin(w) ==
  /\ \/ \E kind \in {"read", "nested"} : Begins(w, kind) /\ Become(w, At(kind, "check"))
     \/ Is(w, "pin") /\ Go(w, "check")
  /\ reading' = reading \cup {w}
  /\ UNCHANGED <<header, asleep, basis, deaths>>

CheckHeader(w) ==
  /\ Is(w, "check")
  /\ CASE header.deleted -> Go(w, "unpin") /\ Forget(w)
       [] header.open -> GoWith(w, "back off", header, "pin") /\ UNCHANGED basis
       [] OTHER -> /\ Go(w, IF Kind(w) = "nested" THEN "load" ELSE "reading")
                   /\ IF Kind(w) # "update" THEN UNCHANGED basis
                      ELSE basis' = [basis EXCEPT ![w].version = header.version, ![w].stale = FALSE]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

BackOff(w) ==
  /\ Is(w, "back off") /\ GoWith(w, "await", Seen(w), "pin")
  /\ reading' = reading \ {w}
  /\ UNCHANGED <<header, asleep, basis, deaths>>

Unpin(w) ==
  /\ Is(w, "reading") \/ Is(w, "unpin")
  /\ Step(w, IF basis[w].active THEN "load" ELSE "idle")
  /\ reading' = reading \ {w}
  /\ UNCHANGED <<header, asleep, basis, deaths>>

-----------------------------------------------------------------------------
(* Claiming and opening *)

\* A worker that is reading takes the header from a writer, which is only waiting for it to leave.
MayTake(w) == header.holder = Nobody \/ (header.open /\ w \in reading)

LoadHeader(w) ==
  /\ \E kind \in {"write", "delete", "replace", "nested", "update"} :
       /\ (Begins(w, kind) /\ ~Reads(kind)) \/ (Is(w, "load") /\ Kind(w) = kind)
       /\ Become(w, CASE header.deleted -> IF w \in reading THEN At(kind, "unpin") ELSE Idle
                      [] MayTake(w) -> [At(kind, "take") EXCEPT !.seen = header]
                      [] OTHER -> [At(kind, "await") EXCEPT !.seen = header, !.next = "load"])
  /\ IF header.deleted THEN Forget(w) ELSE UNCHANGED basis
  /\ UNCHANGED <<header, reading, asleep, deaths>>

Taken(w) == [Free(Seen(w).version) EXCEPT !.holder = w, !.open = Opens(Kind(w))]
Holding(w) == IF Opens(Kind(w)) THEN "drain" ELSE IF Kind(w) = "update" THEN "compare" ELSE "claimed"

Take(w) ==
  /\ Is(w, "take") /\ header = Seen(w) /\ Seen(w).holder = Nobody
  /\ header' = Taken(w) /\ Step(w, Holding(w))
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

Steal(w) ==
  /\ Is(w, "take") /\ header = Seen(w) /\ Seen(w).holder # Nobody
  /\ header' = Taken(w)
  /\ IF Seen(w).sleepers THEN NotifyThen(w, "claimed") ELSE Go(w, "claimed")
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

\* The swap of Take, Steal or Release, when it fails.
Retry(w) ==
  /\ header # Seen(w)
  /\ (Is(w, "take") /\ Go(w, "load")) \/ (Is(w, "release") /\ Go(w, "load own"))
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

NextSlot(w) == CHOOSE s \in call[w].left : \A t \in call[w].left : t <= s

\* The load that finds no reader in a slot. Those that still found one changed nothing.
Drain(w) ==
  /\ Is(w, "drain") /\ NextSlot(w) \notin reading
  /\ IF call[w].left = {NextSlot(w)} THEN Go(w, "recheck")
     ELSE Become(w, [call[w] EXCEPT !.left = @ \ {NextSlot(w)}])
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

Recheck(w) ==
  /\ Is(w, "recheck")
  /\ IF header.holder = w
       THEN /\ Go(w, "writing")
            /\ basis' = [u \in Workers |-> [basis[u] EXCEPT !.stale = basis[u].active]]
       ELSE Go(w, "load") /\ UNCHANGED basis
  /\ UNCHANGED <<header, reading, asleep, deaths>>

\* An update loads the count of wraps again, and goes on only if nothing seems to have changed.
Compare(w) ==
  /\ Is(w, "compare")
  /\ IF header.version = basis[w].version /\ ~basis[w].wrapped
       THEN Go(w, "claimed") /\ UNCHANGED basis
       ELSE Go(w, "load own") /\ Forget(w)
  /\ UNCHANGED <<header, reading, asleep, deaths>>

-----------------------------------------------------------------------------
(* Waiting *)

\* Nobody sleeps on a claim: it is polled.
AwaitClaim(w) ==
  /\ Is(w, "await") /\ ~Seen(w).open /\ header # Seen(w) /\ Go(w, call[w].next)
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

FlagSleeper(w) ==
  /\ Is(w, "await") /\ Seen(w).open
  /\ IF header = Seen(w)
       THEN header' = [header EXCEPT !.sleepers = TRUE] /\ GoWith(w, "sleep", header', call[w].next)
       ELSE Go(w, call[w].next) /\ UNCHANGED header
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

Sleep(w) ==
  /\ Is(w, "sleep")
  /\ IF header = Seen(w)
       THEN asleep' = asleep \cup {w} /\ GoWith(w, "asleep", Seen(w), call[w].next)
       ELSE Go(w, call[w].next) /\ UNCHANGED asleep
  /\ UNCHANGED <<header, reading, basis, deaths>>

Notify(w) ==
  /\ Is(w, "notify") /\ Step(w, call[w].next)
  /\ asleep' = {}
  /\ UNCHANGED <<header, reading, basis, deaths>>

Wake(w) ==
  /\ Is(w, "asleep") /\ w \notin asleep /\ Go(w, call[w].next)
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

\* A sleep also ends after a time slice. A patient worker may count on that only after a death.
EndSlice(w) ==
  /\ w \in asleep /\ (w \in Impatient \/ (deaths > 0 /\ header # Seen(w)))
  /\ asleep' = asleep \ {w} /\ Go(w, call[w].next)
  /\ UNCHANGED <<header, reading, basis, deaths>>

\* LockTimeoutError. A writer that gives up on a reader still has the header to release.
GiveUp(w) ==
  /\ w \in Impatient
  /\ \/ Is(w, "await") /\ header = Seen(w) /\ Step(w, Exit(w))
     \/ Is(w, "drain") /\ NextSlot(w) \in reading /\ Go(w, "load own")
  /\ Forget(w)
  /\ UNCHANGED <<header, reading, asleep, deaths>>

-----------------------------------------------------------------------------
(* Leaving *)

Retire(w) ==
  /\ Is(w, "claimed") /\ header' = Deleted /\ Step(w, Exit(w)) /\ Forget(w)
  /\ UNCHANGED <<reading, asleep, deaths>>

Delete(w) ==
  /\ Is(w, "writing") /\ Kind(w) = "delete" /\ header' = Deleted /\ NotifyThen(w, "idle")
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

NextVersion(h) == IF h.open THEN (h.version + 1) % Versions ELSE h.version

LoadOwn(w) ==
  /\ Is(w, "load own") \/ Is(w, "claimed") \/ (Is(w, "writing") /\ Kind(w) = "write")
  /\ IF header.holder # w THEN Step(w, Exit(w))
     ELSE GoWith(w, IF header.open /\ NextVersion(header) = 0 THEN "wrap" ELSE "release", header, "")
  /\ Forget(w)
  /\ UNCHANGED <<header, reading, asleep, deaths>>

CountWrap(w) ==
  /\ Is(w, "wrap") /\ GoWith(w, "release", Seen(w), "")
  /\ basis' = [u \in Workers |-> [basis[u] EXCEPT !.wrapped = basis[u].active]]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

Release(w) ==
  /\ Is(w, "release") /\ header = Seen(w)
  /\ header' = Free(NextVersion(header))
  /\ IF header.sleepers THEN NotifyThen(w, Exit(w)) ELSE Step(w, Exit(w))
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

-----------------------------------------------------------------------------
(* Death. A recoverer takes the dead worker's steps from LoadOwn on, and may *)
(* itself crash. Afterwards a new worker has the slot.                       *)

Crash(w) ==
  /\ deaths < Deaths /\ ~Is(w, "idle") /\ ~Is(w, "dead")
  /\ Become(w, At(IF Is(w, "writing") THEN "mend" ELSE "recover", "dead"))
  /\ deaths' = deaths + 1 /\ asleep' = asleep \ {w} /\ Forget(w)
  /\ UNCHANGED <<header, reading>>

\* The write is reported as interrupted if this load finds the header open, by the dead worker.
Recover(w) ==
  /\ Is(w, "dead") /\ Step(w, IF header.holder = w THEN "load own" ELSE Exit(w))
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

Run(w) == \/ LoadWraps(w) \/ Pin(w) \/ CheckHeader(w) \/ BackOff(w) \/ Unpin(w)
          \/ LoadHeader(w) \/ Take(w) \/ Steal(w) \/ Retry(w) \/ Drain(w) \/ Recheck(w)
          \/ Compare(w) \/ AwaitClaim(w) \/ FlagSleeper(w) \/ Sleep(w) \/ Notify(w) \/ Wake(w)
          \/ EndSlice(w) \/ GiveUp(w) \/ Retire(w) \/ Delete(w) \/ LoadOwn(w) \/ CountWrap(w)
          \/ Release(w) \/ Recover(w)
Next == \E w \in Workers : Run(w) \/ Crash(w)
Spec == Init /\ [][Next]_vars

\* A call that has begun keeps running, and the dead are recovered. Nobody need begin a call.
FairSpec == Spec /\ \A w \in Workers : WF_vars(~Is(w, "idle") /\ Run(w))

-----------------------------------------------------------------------------
IsWriting(w) == Is(w, "writing") \/ (Is(w, "dead") /\ Kind(w) = "mend")
IsClaiming(w) == call[w].pc \in {"claimed", "compare"}
IsReading(w) == \/ Is(w, "reading")
                \/ Kind(w) = "nested" /\ w \in reading /\ call[w].pc \notin {"check", "back off", "unpin"}
IsInside(w) == IsWriting(w) \/ IsClaiming(w) \/ IsReading(w)

\* This holds of a writer that died, too, until it is recovered.
WriterIsAlone == \A w \in Workers : \A u \in Others(w) :
  /\ IsWriting(w) => ~IsInside(u)
  /\ IsClaiming(w) => ~IsClaiming(u)

\* The version is the only counter. No field spills into another, and no flag outlives its holder.
Bounded == /\ header.version < Versions /\ header.holder \in Workers \cup {Nobody}
           /\ header.sleepers => header.open
           /\ header.open => header.holder # Nobody

\* Readers that were inside may finish.
DeletedIsNeverEntered ==
  [][header.deleted => header'.deleted /\ \A w \in Workers : IsInside(w)' => IsInside(w)]_vars

\* However often the version wraps, an update never replaces a write that it did not read.
NoLostUpdate == \A w \in Workers : Is(w, "claimed") => ~basis[w].stale

\* A call leaves nothing behind, whether it returned, gave up or was recovered.
NothingIsLeft == \A w \in Workers : Is(w, "idle") => header.holder # w /\ w \notin reading

\* While nobody has died, each sleeper has a notify coming.
NoLostWakeUp ==
  deaths = 0 /\ asleep # {} => header.sleepers \/ \E w \in Workers : Is(w, "notify")

SleepersWake == \A w \in Workers : []<>(w \notin asleep)

\* Readers cannot starve a writer. Another writer can, until the deadline.
WantsToWrite(w) == Opens(Kind(w)) /\ call[w].pc \in {"load", "take", "drain", "await", "asleep"}
WriterGetsIn == (\E w \in Workers : WantsToWrite(w))
                  ~> (header.deleted \/ \E w \in Workers : Is(w, "writing") \/ Is(w, "dead"))

-----------------------------------------------------------------------------
(* Who calls what, in the models. *)
All == {"read", "write", "delete", "replace", "nested", "update"}
TwoOfAll == <<All, All>>
ThreeOfAll == <<All, All, All>>
Mixed == << {"write", "delete"}, {"nested"}, {"read", "write", "replace"} >>
OneWriter == << {"read"}, {"write"}, {"read"} >>
TwoWriters == << {"write"}, {"read"}, {"write"} >>
Pair == << {"write", "delete"}, {"nested", "update"} >>
Stealing == << {"write"}, {"nested"}, {"read"} >>
ReaderAndWriter == << {"write"}, {"read", "write", "replace"} >>
=============================================================================
