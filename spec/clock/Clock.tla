-------------------------------- MODULE Clock --------------------------------
(* The time that lifetimes run on: src/base/clock/clock.ts. Each worker adds *)
(* offsets to the runtime's two clocks, and goes by the furthest of those    *)
(* and the shared time. Each action is one atomic access, or the reading of  *)
(* the runtime's clocks. A worker holds nothing, so a dead one is a slow one. *)
EXTENDS Integers, Sequences

CONSTANTS Workers,
          Scenes,     \* each worker's calls, whether they may overlap, and what time may do
          LeastStep,  \* clocks that differ by no more may only be coarse
          Jump        \* how far the wall clock steps

VARIABLES clocks,  \* the runtime's: `monotonic`, `wall`, and if they are the built-in ones
          shared,  \* the latest time, its low bits, the sum of the steps forward, the wall offset
          me,      \* per worker: its offsets, its last reading, and the steps that it has yet to take
          past,    \* history: see the promises
          scene
vars == <<clocks, shared, me, past, scene>>

Unknown == -1000000
Max(a, b) == IF a > b THEN a ELSE b
If(condition, steps) == IF condition THEN steps ELSE <<>>
LowBits(time) == time  \* 32 of them, which no model uses up

Newcomer == [todo |-> <<>>, made |-> 0, monotonicOffset |-> 0, wallOffset |-> Unknown, steps |-> 0,
             now |-> -1, lastWall |-> Unknown,
             \* What it has read in this round, and what it is about to publish or to return.
             tick |-> 0, latest |-> 0, sharedSteps |-> 0, sharedOffset |-> 0,
             before |-> 0, wall |-> 0, after |-> 0, seen |-> 0, next |-> 0,
             \* History: the least that its call may return, by each of two promises.
             returned |-> 0, due |-> 0]

Init ==
  /\ scene \in DOMAIN Scenes
  /\ clocks = [monotonic |-> 0, wall |-> 0, areBuiltIn |-> Scenes[scene].areBuiltIn]
  /\ shared = [latest |-> 0, tick |-> 0, steps |-> 0, wallOffset |-> Unknown]
  /\ me = [w \in Workers |-> Newcomer]
  /\ past = [returned |-> 0, due |-> 0, dueByMonotonic |-> 0, hasStarted |-> FALSE,
             forward |-> 0, back |-> 0]

-----------------------------------------------------------------------------
(* What a worker works out between its accesses.                           *)

Then(m, steps) == [m EXCEPT !.todo = steps \o Tail(@)]
Done(m) == Then(m, <<>>)
Round == <<"tick", "latest", "steps", "offset", "clocks", "anchor", "share", "settle", "agree">>
Offsetting(m, offset) == [Then(m, <<"load offset", "swap offset">>) EXCEPT !.wallOffset = offset]

\* A built-in wall clock is the one that `now` watches, so it is set to tick first.
Lead == IF clocks.areBuiltIn THEN 1 ELSE 0
ByOthers(m) == Max(m.latest, m.before + m.monotonicOffset)
ByWall(m) == m.wall + m.wallOffset
ByMonotonic(m) == m.after + m.monotonicOffset

\* If the wall clock was set back, and another worker saw much the same step, the rest is a suspend.
Comparing(m) == LET lag == ByOthers(m) - ByWall(m)  step == m.sharedOffset - m.wallOffset IN
  IF lag > LeastStep /\ step > lag /\ step < 2 * lag THEN [m EXCEPT !.wallOffset = m.sharedOffset] ELSE m

\* A worker that is far behind has missed a step forward, which has been undone since. Workers that
\* see the same step reach the same sum.
Sharing(m) ==
  LET isBehind == Max(ByWall(m), ByMonotonic(m)) < m.latest - LeastStep
      caught == IF ~isBehind THEN m
                ELSE [m EXCEPT !.monotonicOffset = @ + Max(m.sharedSteps - m.steps, 0), !.steps = m.sharedSteps]
      lead == ByWall(m) - ByMonotonic(caught)
      steps == Max(m.sharedSteps, caught.steps + IF lead > LeastStep THEN lead ELSE 0)
  IN [Then(caught, If(steps > m.sharedSteps, <<"load sum", "swap sum">>)) EXCEPT !.steps = steps]

\* The clock that is behind catches up for good.
Settling(m) ==
  LET now == Max(m.latest, Max(ByWall(m), ByMonotonic(m)))
      lag == ByOthers(m) - ByWall(m)
      settled == [m EXCEPT !.next = now, !.lastWall = m.wall, !.monotonicOffset = now - m.after]
  IN IF lag > Lead * LeastStep THEN Offsetting(settled, m.wallOffset + lag) ELSE Done(settled)

Forgetting(m) ==
  [m EXCEPT !.tick = 0, !.latest = 0, !.sharedSteps = 0, !.sharedOffset = 0,
            !.before = 0, !.wall = 0, !.after = 0, !.next = 0]

RECURSIVE Worked(_)
Worked(m) == LET step == IF m.todo = <<>> THEN "" ELSE Head(m.todo) IN
  CASE step = "anchor" ->
         Worked(IF m.wallOffset = Unknown THEN Offsetting(m, ByOthers(m) + Lead - m.wall)
                ELSE Done(Comparing(m)))
    [] step = "share" -> Worked(Sharing(m))
    [] step = "settle" -> Worked(Settling(m))
    [] step = "agree" -> Worked(Then(m, If(m.next # m.latest, <<"swap latest">>)
                                          \o If(LowBits(m.next) # m.tick, <<"swap tick">>) \o <<"return">>))
    [] step = "return" -> [Forgetting(Done(m)) EXCEPT !.now = m.next]
    [] OTHER -> m

Becoming(w, m, next, history) == LET worked == Worked(m) IN
  /\ me' = [me EXCEPT ![w] = worked]
  /\ shared' = next
  /\ past' = IF worked.todo # <<>> THEN history
             ELSE [history EXCEPT !.returned = Max(@, worked.now), !.due = Max(@, worked.now),
                                  !.dueByMonotonic = Max(@, worked.now), !.hasStarted = TRUE]
  /\ UNCHANGED scene
Access(w, m, next) == Becoming(w, m, next, past) /\ UNCHANGED clocks
Load(w, m) == Access(w, m, shared)
At(w, step) == me[w].todo # <<>> /\ Head(me[w].todo) = step

-----------------------------------------------------------------------------
\* Each call first looks whether its last reading still stands.
Calling(w, stands, due) ==
  /\ me[w].made < Scenes[scene].calls[w]
  /\ Scenes[scene].overlaps \/ \A v \in Workers : me[v].todo = <<>>
  /\ Load(w, [me[w] EXCEPT !.made = @ + 1, !.returned = past.returned, !.due = due,
                           !.todo = If(~stands \/ shared.tick # LowBits(me[w].now), Round)])

Now(w) == LET m == me[w] IN
  /\ m.todo = <<>>
  /\ Calling(w, /\ clocks.wall = m.lastWall
                /\ clocks.areBuiltIn \/ clocks.monotonic + m.monotonicOffset = m.now, past.due)

\* For the holder of a latch, who has called `now` before.
Latest(w) == me[w].todo = <<>> /\ me[w].made > 0 /\ Calling(w, TRUE, 0)

LoadTick(w) == At(w, "tick") /\ Load(w, [Done(me[w]) EXCEPT !.tick = shared.tick])
LoadLatest(w) == At(w, "latest") /\ Load(w, [Done(me[w]) EXCEPT !.latest = shared.latest])

LoadSteps(w) == At(w, "steps") /\ Load(w, [Done(me[w]) EXCEPT !.sharedSteps = shared.steps])

\* Only a newcomer takes the shared offset on trust.
LoadSharedOffset(w) ==
  /\ At(w, "offset")
  /\ Load(w, [Done(me[w]) EXCEPT !.sharedOffset = shared.wallOffset,
                                 !.wallOffset = IF me[w].lastWall = Unknown THEN shared.wallOffset ELSE @])

Passed(ms) == [clocks EXCEPT !.monotonic = @ + ms, !.wall = @ + ms]
Aged(ms) == [past EXCEPT !.due = @ + ms, !.dueByMonotonic = @ + ms]
MayPass(ms) == clocks.monotonic + ms <= Scenes[scene].time

\* The wall clock is read between two readings of the other, with a pause on either side.
ReadClocks(w, early, late) ==
  /\ At(w, "clocks") /\ MayPass(early + late)
  /\ clocks' = Passed(early + late)
  /\ Becoming(w, [Done(me[w]) EXCEPT !.before = clocks.monotonic, !.wall = clocks.wall + early,
                                     !.after = clocks'.monotonic], shared, Aged(early + late))

\* One try is enough: whoever wins has just seen the same clocks.
Publishing(w, field, value) ==
  Access(w, [Done(me[w]) EXCEPT !.seen = 0], [shared EXCEPT ![field] = IF @ = me[w].seen THEN value ELSE @])
LoadOffset(w) == At(w, "load offset") /\ Load(w, [Done(me[w]) EXCEPT !.seen = shared.wallOffset])
SwapOffset(w) == At(w, "swap offset") /\ Publishing(w, "wallOffset", me[w].wallOffset)
LoadSum(w) == At(w, "load sum") /\ Load(w, [Done(me[w]) EXCEPT !.seen = shared.steps])
SwapSum(w) == At(w, "swap sum") /\ Publishing(w, "steps", me[w].steps)

Swapping(w, field, value) ==
  IF shared[field] = me[w][field] THEN Access(w, Done(me[w]), [shared EXCEPT ![field] = value])
  ELSE Load(w, [Forgetting(me[w]) EXCEPT !.todo = Round])
SwapLatest(w) == At(w, "swap latest") /\ Swapping(w, "latest", me[w].next)
SwapTick(w) == At(w, "swap tick") /\ Swapping(w, "tick", LowBits(me[w].next))

-----------------------------------------------------------------------------
Pass(ms) == MayPass(ms) /\ clocks' = Passed(ms) /\ past' = Aged(ms) /\ UNCHANGED <<shared, me, scene>>

\* As in a suspend, in which the monotonic clock stands still.
StepForward(ms) ==
  /\ past.forward + ms <= Scenes[scene].forward
  /\ clocks' = [clocks EXCEPT !.wall = @ + ms]
  /\ past' = [past EXCEPT !.forward = @ + ms, !.due = IF past.hasStarted /\ past.back = 0 THEN @ + ms ELSE @]
  /\ UNCHANGED <<shared, me, scene>>

\* It undoes any step forward that nobody has seen, even for a call that is under way.
StepBack(ms) ==
  /\ past.back < Scenes[scene].back
  /\ clocks' = [clocks EXCEPT !.wall = @ - ms]
  /\ past' = [past EXCEPT !.back = @ + 1, !.due = past.dueByMonotonic]
  /\ me' = [w \in Workers |-> IF me[w].todo = <<>> THEN me[w] ELSE [me[w] EXCEPT !.due = 0]]
  /\ UNCHANGED <<shared, scene>>

Next ==
  \/ Pass(1) \/ StepForward(Jump) \/ StepBack(Jump)
  \/ \E w \in Workers :
       \/ Now(w) \/ Latest(w) \/ LoadTick(w) \/ LoadLatest(w) \/ LoadSteps(w) \/ LoadSharedOffset(w)
       \/ ReadClocks(w, 0, 0) \/ ReadClocks(w, 1, 0) \/ ReadClocks(w, 0, 1)
       \/ LoadOffset(w) \/ SwapOffset(w) \/ LoadSum(w) \/ SwapSum(w) \/ SwapLatest(w) \/ SwapTick(w)
Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
HasReturned(w) == me[w].todo = <<>> /\ me[w].made > 0

\* No lifetime is revived: a reading is no earlier than any that had returned when its call began.
NeverBack == \A w \in Workers : HasReturned(w) => me[w].now >= me[w].returned

\* The next two hold until the wall clock is set back for a second time. A worker that has missed
\* several steps can only estimate their sum.
IsSteady == past.back <= 1

\* No lifetime is cut short: the time gains no more than the monotonic clock and the steps forward.
\* The wall clock's lead may count once more with each of those.
NeverFast == IsSteady =>
  shared.latest <= clocks.monotonic + past.forward + Lead * (1 + past.forward \div (LeastStep + 1))

\* No lifetime is extended: since any earlier reading, the time has gained what the monotonic clock
\* has, and the steps forward too, unless the wall clock has been set back.
NeverSlow == IsSteady => \A w \in Workers : HasReturned(w) => me[w].now >= me[w].due - LeastStep
=============================================================================
