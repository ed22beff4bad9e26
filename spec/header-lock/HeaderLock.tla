----------------------------- MODULE HeaderLock -----------------------------
(* The readers-writer locks in front of values: src/kernel/header-lock.     *)
(* Each action is one atomic access.                                        *)
(*                                                                          *)
(* A reader pins the value in its own slot, then looks at the header. A     *)
(* writer marks the header open, then looks at every slot. So at least one  *)
(* sees the other. A writer that finds a reader marks the header as only    *)
(* waiting, and later opens it and looks again. New readers stay out behind *)
(* it, but for nested ones, which may hold what that reader is waiting for. *)
(* A claim keeps the value as it is, beside its readers, so that its cell   *)
(* can be retired.                                                          *)
(*                                                                          *)
(* A worker here is one slot's use of one lock. A thread that nests calls   *)
(* on two locks is two workers, of which one runs in the other's callback.  *)
EXTENDS Naturals
CONSTANTS Calls,      \* per worker: the kinds of call that it makes, of those below
          LockOf,     \* per worker: the lock that it makes them on
          Outer,      \* per worker: the one in whose callback it makes them, or Nobody
          Versions,   \* the version wraps at this
          Impatient,  \* the workers whose waits may time out
          Deaths      \* how many crashes there may be
VARIABLES header,     \* per lock: its one word
          reading,    \* the workers whose slots pin their value for reading
          asleep,     \* the workers inside Atomics.wait on their header
          call,       \* per worker: where it is, and what it has loaded
          basis,      \* per worker: what its update is based on
          deaths
vars == <<header, reading, asleep, call, basis, deaths>>

\* "read"    shares the value.
\* "write"   opens it, and changes it in place.
\* "delete"  opens it, and deletes the header.
\* "replace" claims it, then retires its cell or lets it go.
\* "try"     is a "replace" that ends at once if the header is held, or its swap fails.
\* "upgrade" is a "replace" made from the callback of a "read" of the same value.
\* "update"  reads, stops reading, claims, and retires the cell if nobody wrote meanwhile.
\* A dead worker's call becomes "recover", or "mend" if the value may be half-written.
Opens(kind) == kind \in {"write", "delete"}
Reads(kind) == kind \in {"read", "upgrade", "update"}

Workers == DOMAIN Calls
Nobody == 0
Locks == {LockOf[w] : w \in Workers}
OnSameLock == [w \in Workers |-> {u \in Workers \ {w} : LockOf[u] = LockOf[w]}]
Others(w) == OnSameLock[w]

Free(version) ==
  [deleted |-> FALSE, version |-> version, holder |-> Nobody, open |-> FALSE, sleepers |-> FALSE]
Deleted == [Free(0) EXCEPT !.deleted = TRUE]
\* A writer that only waits for a reader has the one pair of flags that means nothing else.
Waiting(h) == [h EXCEPT !.open = FALSE, !.sleepers = TRUE]
IsWaiting(h) == h.sleepers /\ ~h.open
HasWriter(h) == h.open \/ h.sleepers

\* `seen` is the header as loaded, `next` the step after a wait or a notify, and `left` the slots
\* that a writer has yet to look at, from the one in which it found a reader.
At(kind, pc) == [kind |-> kind, pc |-> pc, seen |-> Free(0), next |-> "", left |-> {}]
Idle == At("", "idle")
\* `wrapped`: the count of wraps has moved since it was loaded. `stale` is history: a writer got in.
NoBasis == [active |-> FALSE, version |-> 0, wrapped |-> FALSE, stale |-> FALSE]

Init == /\ header = [lock \in Locks |-> Free(0)] /\ reading = {} /\ asleep = {} /\ deaths = 0
        /\ call = [w \in Workers |-> Idle]
        /\ basis = [w \in Workers |-> NoBasis]

Header(w) == header[LockOf[w]]
Store(w, h) == header' = [header EXCEPT ![LockOf[w]] = h]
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
    [] pc = "scan" -> Become(w, [At(Kind(w), pc) EXCEPT !.left = Others(w)])
    [] OTHER -> Go(w, pc)
NotifyThen(w, pc) == GoWith(w, "notify", Free(0), pc)
Forget(w) == basis' = [basis EXCEPT ![w] = NoBasis]

\* A nested call begins and ends within its outer call's callback.
Begins(w, kind) == /\ Is(w, "idle") /\ kind \in Calls[w]
                   /\ Outer[w] # Nobody => call[Outer[w]].pc \in {"reading", "writing"}
CallbackMayEnd(w) == \A u \in Workers : Outer[u] = w => Is(u, "idle")
PassesWaiting(w) == Outer[w] # Nobody

-----------------------------------------------------------------------------
(* Reading *)

KeepsOut(h, w) == h.open \/ (IsWaiting(h) /\ ~PassesWaiting(w))

LoadWraps(w) ==
  /\ Begins(w, "update") /\ Become(w, At("update", "pin"))
  /\ basis' = [basis EXCEPT ![w] = [NoBasis EXCEPT !.active = TRUE]]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

Pin(w) ==
  /\ \/ \E kind \in {"read", "upgrade"} : Begins(w, kind) /\ Become(w, At(kind, "check"))
     \/ Is(w, "pin") /\ Go(w, "check")
  /\ reading' = reading \cup {w}
  /\ UNCHANGED <<header, asleep, basis, deaths>>

CheckHeader(w) ==
  /\ Is(w, "check")
  /\ CASE Header(w).deleted -> Go(w, "unpin") /\ Forget(w)
       [] KeepsOut(Header(w), w) -> GoWith(w, "back off", Header(w), "") /\ UNCHANGED basis
       [] OTHER -> /\ Go(w, IF Kind(w) = "upgrade" THEN "load" ELSE "reading")
                   /\ IF Kind(w) # "update" THEN UNCHANGED basis
                      ELSE basis' = [basis EXCEPT ![w].version = Header(w).version, ![w].stale = FALSE]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

BackOff(w) ==
  /\ Is(w, "back off") /\ GoWith(w, "await", Seen(w), "peek")
  /\ reading' = reading \ {w}
  /\ UNCHANGED <<header, asleep, basis, deaths>>

\* A reader that backed off pins again only if it may get in, or the writer might never find none.
Peek(w) ==
  /\ Is(w, "peek")
  /\ IF KeepsOut(Header(w), w) THEN GoWith(w, "await", Header(w), "peek") ELSE Go(w, "pin")
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

Unpin(w) ==
  /\ (Is(w, "reading") /\ CallbackMayEnd(w)) \/ Is(w, "unpin")
  /\ Step(w, IF basis[w].active THEN "load" ELSE "idle")
  /\ reading' = reading \ {w}
  /\ UNCHANGED <<header, asleep, basis, deaths>>

-----------------------------------------------------------------------------
(* Claiming and opening *)

\* A nested claim takes the header from a writer that is waiting. So does one by a reader of the
\* same value, with whom no writer can be inside. The writer starts again.
MayTake(w, kind) ==
  \/ Header(w).holder = Nobody
  \/ HasWriter(Header(w)) /\ w \in reading
  \/ IsWaiting(Header(w)) /\ PassesWaiting(w) /\ ~Opens(kind)

LoadHeader(w) ==
  /\ \E kind \in {"write", "delete", "replace", "try", "upgrade", "update"} :
       /\ (Begins(w, kind) /\ ~Reads(kind)) \/ (Is(w, "load") /\ Kind(w) = kind)
       /\ Become(w, CASE Header(w).deleted -> IF w \in reading THEN At(kind, "unpin") ELSE Idle
                      [] kind = "try" /\ Header(w).holder # Nobody -> Idle
                      [] MayTake(w, kind) -> [At(kind, "take") EXCEPT !.seen = Header(w)]
                      [] OTHER -> [At(kind, "await") EXCEPT !.seen = Header(w), !.next = "load"])
  /\ IF Header(w).deleted THEN Forget(w) ELSE UNCHANGED basis
  /\ UNCHANGED <<header, reading, asleep, deaths>>

Taken(w) == [Free(Seen(w).version) EXCEPT !.holder = w, !.open = Opens(Kind(w))]
Holding(w) == IF Opens(Kind(w)) THEN "scan" ELSE IF Kind(w) = "update" THEN "compare" ELSE "claimed"

Take(w) ==
  /\ Is(w, "take") /\ Header(w) = Seen(w) /\ Seen(w).holder = Nobody
  /\ Store(w, Taken(w)) /\ Step(w, Holding(w))
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

Steal(w) ==
  /\ Is(w, "take") /\ Header(w) = Seen(w) /\ Seen(w).holder # Nobody
  /\ Store(w, Taken(w))
  /\ IF Seen(w).sleepers THEN NotifyThen(w, Holding(w)) ELSE Go(w, Holding(w))
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

\* The swap of Take, Steal, StandAside, Reopen or Release, when it fails.
Retry(w) ==
  /\ Header(w) # Seen(w)
  /\ \/ (Is(w, "take") \/ Is(w, "reopen")) /\ Step(w, IF Kind(w) = "try" THEN "idle" ELSE "load")
     \/ Is(w, "stand aside") /\ Step(w, "scan")
     \/ Is(w, "release") /\ Go(w, "load own")
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

NextSlot(w) == CHOOSE s \in call[w].left : \A t \in call[w].left : t <= s

Scan(w) ==
  /\ Is(w, "scan")
  /\ CASE NextSlot(w) \in reading ->
            Become(w, [call[w] EXCEPT !.pc = "recheck", !.left = {NextSlot(w)}])
       [] call[w].left = {NextSlot(w)} -> Go(w, "recheck")
       [] OTHER -> Become(w, [call[w] EXCEPT !.left = @ \ {NextSlot(w)}])
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

Recheck(w) ==
  /\ Is(w, "recheck")
  /\ CASE Header(w).holder # w -> Go(w, "load") /\ UNCHANGED basis
       [] Header(w).holder = w /\ call[w].left # {} ->
            Become(w, [call[w] EXCEPT !.pc = "stand aside", !.seen = Header(w)]) /\ UNCHANGED basis
       [] OTHER -> /\ Go(w, "writing")
                   /\ basis' = [u \in Workers |->
                        [basis[u] EXCEPT !.stale = IF u \in Others(w) THEN basis[u].active ELSE @]]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

\* Those asleep are woken, since some may be nested.
StandAside(w) ==
  /\ Is(w, "stand aside") /\ Header(w) = Seen(w) /\ Store(w, Waiting(Seen(w)))
  /\ LET draining == [call[w] EXCEPT !.pc = "drain", !.seen = Waiting(Seen(w))]
     IN Become(w, IF Seen(w).sleepers THEN [draining EXCEPT !.pc = "notify", !.next = "drain"]
                  ELSE draining)
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

\* The load that finds the reader gone. Those that still found it changed nothing.
Drain(w) ==
  /\ Is(w, "drain") /\ NextSlot(w) \notin reading /\ GoWith(w, "reopen", Seen(w), "")
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

\* Nested readers may have come in meanwhile, so every slot is looked at again.
Reopen(w) ==
  /\ Is(w, "reopen") /\ Header(w) = Seen(w)
  /\ Store(w, [Seen(w) EXCEPT !.open = TRUE]) /\ Step(w, "scan")
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

\* An update loads the count of wraps again, and goes on only if nothing seems to have changed.
Compare(w) ==
  /\ Is(w, "compare")
  /\ IF Header(w).version = basis[w].version /\ ~basis[w].wrapped
       THEN Go(w, "claimed") /\ UNCHANGED basis
       ELSE Go(w, "load own") /\ Forget(w)
  /\ UNCHANGED <<header, reading, asleep, deaths>>

-----------------------------------------------------------------------------
(* Waiting *)

\* Nobody sleeps on a claim: it is polled. A worker whose time is up looks once more.
AwaitClaim(w) ==
  /\ Is(w, "await") /\ ~HasWriter(Seen(w)) /\ Go(w, call[w].next)
  /\ Header(w) # Seen(w) \/ w \in Impatient
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

FlagSleeper(w) ==
  /\ Is(w, "await") /\ HasWriter(Seen(w))
  /\ IF Header(w) = Seen(w)
       THEN LET flagged == [Seen(w) EXCEPT !.sleepers = TRUE]
            IN Store(w, flagged) /\ GoWith(w, "sleep", flagged, call[w].next)
       ELSE Go(w, call[w].next) /\ UNCHANGED header
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

Sleep(w) ==
  /\ Is(w, "sleep")
  /\ IF Header(w) = Seen(w)
       THEN asleep' = asleep \cup {w} /\ GoWith(w, "asleep", Seen(w), call[w].next)
       ELSE Go(w, call[w].next) /\ UNCHANGED asleep
  /\ UNCHANGED <<header, reading, basis, deaths>>

Notify(w) ==
  /\ Is(w, "notify")
  /\ IF call[w].next = "drain" THEN Become(w, [call[w] EXCEPT !.pc = "drain", !.next = ""])
     ELSE Step(w, call[w].next)
  /\ asleep' = asleep \ Others(w)
  /\ UNCHANGED <<header, reading, basis, deaths>>

Wake(w) ==
  /\ Is(w, "asleep") /\ w \notin asleep /\ Go(w, call[w].next)
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

\* A sleep also ends after a time slice. A patient worker may count on that only after a death.
EndSlice(w) ==
  /\ w \in asleep /\ (w \in Impatient \/ (deaths > 0 /\ Header(w) # Seen(w)))
  /\ asleep' = asleep \ {w} /\ Go(w, call[w].next)
  /\ UNCHANGED <<header, reading, basis, deaths>>

\* LockTimeoutError. A writer gives up at its deadline even if that reader has just left, since
\* nested ones may come for ever. It still has the header to release.
GiveUp(w) ==
  /\ w \in Impatient
  /\ \/ Is(w, "await") /\ Header(w) = Seen(w) /\ Step(w, Exit(w))
     \/ Is(w, "drain") /\ Go(w, "load own")
  /\ Forget(w)
  /\ UNCHANGED <<header, reading, asleep, deaths>>

-----------------------------------------------------------------------------
(* Leaving *)

\* The store leaves no header to release, so `unpinRetired` drops the pin without another load.
Retire(w) ==
  /\ Is(w, "claimed") /\ Store(w, Deleted) /\ Step(w, Exit(w)) /\ Forget(w)
  /\ UNCHANGED <<reading, asleep, deaths>>

Delete(w) ==
  /\ Is(w, "writing") /\ Kind(w) = "delete" /\ Store(w, Deleted) /\ NotifyThen(w, "idle")
  /\ UNCHANGED <<reading, asleep, basis, deaths>>

NextVersion(h) == IF HasWriter(h) THEN (h.version + 1) % Versions ELSE h.version

LoadOwn(w) ==
  /\ Is(w, "load own") \/ Is(w, "claimed") \/ (Is(w, "writing") /\ Kind(w) = "write")
  /\ CallbackMayEnd(w)
  /\ IF Header(w).holder # w THEN Step(w, Exit(w))
     ELSE LET wraps == HasWriter(Header(w)) /\ NextVersion(Header(w)) = 0
          IN GoWith(w, IF wraps THEN "wrap" ELSE "release", Header(w), "")
  /\ Forget(w)
  /\ UNCHANGED <<header, reading, asleep, deaths>>

CountWrap(w) ==
  /\ Is(w, "wrap") /\ GoWith(w, "release", Seen(w), "")
  /\ basis' = [u \in Workers |-> [basis[u] EXCEPT !.wrapped =
                 IF u \in Others(w) THEN basis[u].active ELSE @]]
  /\ UNCHANGED <<header, reading, asleep, deaths>>

Release(w) ==
  /\ Is(w, "release") /\ Header(w) = Seen(w)
  /\ Store(w, Free(NextVersion(Seen(w))))
  /\ IF Header(w).sleepers THEN NotifyThen(w, Exit(w)) ELSE Step(w, Exit(w))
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
\* One that was waiting for a reader is not.
Recover(w) ==
  /\ Is(w, "dead") /\ Step(w, IF Header(w).holder = w THEN "load own" ELSE Exit(w))
  /\ UNCHANGED <<header, reading, asleep, basis, deaths>>

Run(w) == \/ LoadWraps(w) \/ Pin(w) \/ CheckHeader(w) \/ BackOff(w) \/ Unpin(w)
          \/ LoadHeader(w) \/ Take(w) \/ Steal(w) \/ Retry(w) \/ Peek(w)
          \/ Scan(w) \/ Recheck(w) \/ StandAside(w) \/ Drain(w) \/ Reopen(w)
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
                \/ Kind(w) = "upgrade" /\ w \in reading /\ call[w].pc \notin {"check", "back off", "unpin"}
IsInside(w) == IsWriting(w) \/ IsClaiming(w) \/ IsReading(w)

\* This holds of a writer that died, too, until it is recovered.
WriterIsAlone == \A w \in Workers : \A u \in Others(w) :
  /\ IsWriting(w) => ~IsInside(u)
  /\ IsClaiming(w) => ~IsClaiming(u)

\* The version is the only counter. No field spills into another, and no flag outlives its holder.
Bounded == \A lock \in Locks : LET h == header[lock] IN
  /\ h.version < Versions /\ h.holder \in Workers \cup {Nobody}
  /\ HasWriter(h) => h.holder # Nobody

\* Readers that were inside may finish.
DeletedIsNeverEntered ==
  [][\A w \in Workers : Header(w).deleted => Header(w)'.deleted /\ (IsInside(w)' => IsInside(w))]_vars

\* However often the version wraps, an update never replaces a write that it did not read.
NoLostUpdate == \A w \in Workers : Is(w, "claimed") => ~basis[w].stale

\* A call leaves nothing behind, whether it returned, gave up or was recovered.
NothingIsLeft == \A w \in Workers : Is(w, "idle") => Header(w).holder # w /\ w \notin reading

\* While nobody has died, each sleeper has a notify coming.
NoLostWakeUp ==
  deaths = 0 => \A w \in asleep : Header(w).sleepers \/ \E u \in Others(w) : Is(u, "notify")

\* The calls that have begun are never all waiting for each other.
IsStuck(w) == \/ w \in asleep
              \/ Is(w, "await") /\ ~HasWriter(Seen(w)) /\ Header(w) = Seen(w)
              \/ Is(w, "drain") /\ NextSlot(w) \in reading
              \/ ~CallbackMayEnd(w)
NoStall == LET busy == {w \in Workers : ~Is(w, "idle")}
           IN busy # {} => \E w \in busy : ~IsStuck(w)

\* A nested read or claim never sleeps behind a writer that is waiting for a reader.
NestedCallsPass == deaths = 0 => \A w \in asleep :
  Outer[w] # Nobody /\ ~Opens(Kind(w)) /\ IsWaiting(Header(w)) => \E u \in Others(w) : Is(u, "notify")

SleepersWake == \A w \in Workers : []<>(w \notin asleep)

\* Plain readers cannot starve a writer. Nested ones and other writers can, until the deadline.
WantsToWrite(w) == Opens(Kind(w)) /\ call[w].pc \in {"load", "take", "scan", "drain", "await", "asleep"}
WriterGetsIn == (\E w \in Workers : WantsToWrite(w))
                  ~> (\E w \in Workers : Header(w).deleted \/ Is(w, "writing") \/ Is(w, "dead"))

-----------------------------------------------------------------------------
(* Who calls what, in the models. *)
All == {"read", "write", "delete", "replace", "try", "upgrade", "update"}
TwoOfAll == <<All, All>>
ThreeOfAll == <<All, All, All>>
Mixed == << {"write", "delete"}, {"upgrade"}, {"read", "write", "replace"} >>
OneWriter == << {"read"}, {"write"}, {"read"} >>
OneOfEach == << {"read"}, {"write"} >>
TwoWriters == << {"write"}, {"read"}, {"write"} >>
Pair == << {"write", "delete"}, {"upgrade", "update"} >>
Stealing == << {"write"}, {"upgrade"}, {"read"} >>
ReaderAndWriter == << {"write"}, {"read", "write", "replace"} >>
Overtaken == << {"update"}, {"write"} >>
OneLock == [w \in Workers |-> 1]
NoNesting == [w \in Workers |-> Nobody]

\* A writer on each of two locks. 3 reads the first and, inside, 4 the second. 5 and 6 do the reverse.
Crossed == << {"write"}, {"write"}, {"read"}, {"read"}, {"read"}, {"read"} >>
CrossedLocks == <<1, 2, 1, 2, 2, 1>>
CrossedOuter == <<Nobody, Nobody, Nobody, 3, Nobody, 5>>
\* Steps on different locks commute. So the default model lets only one lock at a time be busy: on
\* the other, each worker is idle, in its callback or stuck.
IsAtRest(w) == call[w].pc \in {"idle", "reading", "writing"} \/ IsStuck(w)
OneLockMoves == \E lock \in Locks : \A w \in Workers : LockOf[w] = lock => IsAtRest(w)

\* A writer of the first lock, and calls on it from inside a read of the second.
Passing == << {"write"}, {"read", "update"}, {"read"} >>
PassingLocks == <<1, 1, 2>>
PassingOuter == <<Nobody, 3, Nobody>>
=============================================================================
