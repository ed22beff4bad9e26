------------------------------- MODULE Calls -------------------------------
(* How each call begins, and what befalls workers: time, and death.        *)
(*                                                                         *)
(*   get          also `peek`, `has`, `remainingTtl`, and a fetch's look   *)
(*                for a value that expired less than `window` ago          *)
(*   read, acquire, release, set, setIfAbsent, touch, delete, size, stats, *)
(*   close, clear                           the calls of the same names    *)
(*   update       with no `value`, its callback deletes                    *)
(*   configure, setTtl   `configure` of the limits, and of the ttl         *)
(*   entries      any of the iterators, to its end                         *)
(*   recover      what follows the dead worker's own steps                 *)
(*                                                                         *)
(* A `fetch` is a series of these, in an order that spec/loading gives:    *)
(*   look         takes the value, finds another's load, or claims one     *)
(*   reread       takes the value if it is there now                       *)
(*   check        finds the ticket of the key's load                       *)
(*   finish, uncache, abandon   end the load with this `ticket`            *)
(*   disown       gives up all the worker's loads, if it could not end one *)
EXTENDS Writers

\* A value of this size is over a quarter of the capacity, and gets no record.
TooLarge == 99

Steps(w, call) ==
  CASE call.op \in {"set", "finish"} -> IF call.size = TooLarge THEN Removal ELSE Storing
    [] call.op \in {"delete", "uncache"} -> Removal
    [] call.op = "abandon" -> <<"latch", "abandon", "unlatch">>
    [] call.op = "configure" -> <<"latch", "limit", "unlatch">>
    [] call.op = "setTtl" -> <<"latch", "ttl", "unlatch">>
    [] call.op = "size" -> <<"try", "tidy">>
    [] call.op = "stats" -> <<"latch", "tidy", "latch", "unlatch">>
    [] call.op \in {"entries", "clear"} -> <<"walk">>
    [] call.op = "release" -> <<"end lease">>
    [] call.op = "close" -> EndingLeases(w) \o <<"orphan", "count", "try", "unlatch">>
    [] call.op = "disown" -> <<"orphan", "count">>
    [] call.op = "recover" -> <<"try", "unlatch">>
    [] OTHER -> Search

\* What a script lets a worker call next. Its values are its own, and it ends its own latest load.
Scripted(w) == LET m == me[w]  script == Scenes[scene].calls[w] IN
  IF m.made >= Len(script) THEN {}
  ELSE {[call EXCEPT !.value = IF @ = None THEN None ELSE 10 * w + m.made + 1,
                     !.ticket = IF EndsLoad(call) THEN m.ticket ELSE @] : call \in script[m.made + 1]}

IsPossible(w, call) ==
  /\ call.op = "acquire" => \E place \in Places : me[w].view[place] = None
  /\ call.op = "release" => me[w].view[call.place] # None
  /\ EndsLoad(call) => call.ticket # None

\* It is the script's, or one of `others`.
Begin(w, others) == IsIdle(w) /\ \E call \in Scripted(w) \cup {other @@ NoCall : other \in others} :
  LET m == [Between(me[w]) EXCEPT
              !.call = call, !.todo = Steps(w, call), !.made = @ + 1, !.began = clock.real,
              !.seen = IF call.key = None THEN {} ELSE {latest[call.key]}]
  IN /\ IsPossible(w, call)
     /\ Local(w, CASE call.op = "release" -> [m EXCEPT !.view[call.place] = None]
                   [] call.op = "close" -> [m EXCEPT !.view = NoLeases, !.ticket = None, !.loads = {}]
                   [] call.op = "disown" -> [m EXCEPT !.ticket = None, !.loads = {}]
                   [] m.todo = <<"walk">> ->
                        [m EXCEPT !.walk.stayed = {key \in Keys : latest[key].expiry = Never}]
                   [] OTHER -> m)

-----------------------------------------------------------------------------
Timing(next) == clock' = next /\ UNCHANGED <<table, usage, record, latch, slot, orphans, me, latest, scene>>

Tick(ms) == clock.real + ms <= Scenes[scene].time /\ Timing([clock EXCEPT !.real = @ + ms])

\* Anyone may read the time at any step, as a writer does before it tries for the latch.
ReadClock == clock.seen < clock.real /\ Timing([clock EXCEPT !.seen = clock.real])

-----------------------------------------------------------------------------
(* A dead worker's steps are taken by its recoverer, who knows only what   *)
(* is in the slot, and never waits. If the recoverer dies too, that is one *)
(* more Crash, and the next starts again from the top. The slot then has a *)
(* new owner, who makes the calls that are left.                           *)

Recovery(w) ==
  LET s == slot[w]
      willPublish == \E i \in DOMAIN s.journal :
                       s.journal[i].kind = "accounts" /\ s.journal[i].fresh # None
  IN If(s.journal # <<>>, <<"commit">>) \o If(latch = w, <<"unlatch">>)
       \o If(s.fresh # None /\ ~willPublish, <<"discard">>) \o If(s.pin # None, <<"unpin">>)
       \o <<"leave">> \o EndingLeases(w) \o <<"orphan", "count">>

Crash(w) ==
  /\ Cardinality(Deaths) < Scenes[scene].crashes /\ me[w].made > 0
  /\ Local(w, [Newcomer EXCEPT !.isDead = TRUE, !.made = me[w].made, !.deaths = me[w].deaths + 1,
                               !.todo = Recovery(w)])
=============================================================================
