-------------------------------- MODULE Near --------------------------------
(* One key that a reader keeps near: src/kernel/bucket-cache/near. Writers *)
(* take turns at the latch, so one stands for them all. It may die at any  *)
(* step. A search is one step: the cache's own spec proves that it may be. *)
EXTENDS Integers

CONSTANTS Changes,      \* which of "set", "remove" and "neighbour" a writer may do
          MaxChanges, MaxDeaths,
          LastVersion,  \* odd: the next is 0
          Starts        \* how much the reader has done at first

None == 0        \* no entry. Entries are numbered, and each has a value of its own.
NoVersion == -1

VARIABLES linked, retired,  \* the key's entry, and those that it had
          watched, version, era,
          requests,         \* "none", "requested" or "alerting"
          listening,        \* the bit in the reader's slot
          writer, reader,
          isStale           \* history: a read returned what the key had at no moment of the call
shared == <<linked, retired, watched, version, era, requests, listening>>
vars == <<shared, writer, reader, isStale>>

Nothing == [entry |-> None, version |-> NoVersion, era |-> 0, isInSpell |-> FALSE]
Idle(r) == [r EXCEPT !.pc = "idle", !.found = Nothing, !.had = {}]

Init == \E start \in Starts :
  /\ linked = 1 /\ retired = {} /\ era = 0 /\ version = LastVersion - 1
  /\ watched = (start # "cold")
  /\ listening = (start = "quiet")
  /\ requests = IF start = "quiet" THEN "requested" ELSE "none"
  /\ writer = [pc |-> "idle", op |-> "none", count |-> 0, deaths |-> 0]
  /\ reader = [pc |-> "idle", found |-> Nothing, had |-> {},
               isListening |-> start = "quiet",
               kept |-> IF start = "cold" THEN Nothing ELSE
                 [entry |-> 1, version |-> version, era |-> 0, isInSpell |-> start = "quiet"]]
  /\ isStale = FALSE

-----------------------------------------------------------------------------
(* "remove" is a delete, an eviction, an expiry or a step of `clear`.      *)
(* "neighbour" sets another key that has the same version.                 *)

At(pc) == writer.pc = pc
Then(pc) == writer' = [writer EXCEPT !.pc = pc] /\ UNCHANGED <<reader, isStale>>
IsOdd(v) == v % 2 = 1
Successor == CASE writer.op = "set" -> writer.count + 1
               [] writer.op = "remove" -> None
               [] writer.op = "neighbour" -> linked
Closed == IF IsOdd(version) THEN (version + 1) % (LastVersion + 1) ELSE version
Replaced == (1..(writer.count + 1)) \ {Successor}

Latch == \E op \in Changes :
  /\ At("idle") /\ writer.count < MaxChanges /\ (linked = None => op = "neighbour")
  /\ writer' = [writer EXCEPT !.pc = IF watched THEN "open" ELSE "link", !.op = op, !.count = @ + 1]
  /\ UNCHANGED <<shared, reader, isStale>>

Open ==
  /\ At("open") /\ version' = IF IsOdd(version) THEN version ELSE version + 1
  /\ Then(IF version' = LastVersion THEN "wrap" ELSE "check")
  /\ UNCHANGED <<linked, retired, watched, era, requests, listening>>

CountWrap ==
  /\ At("wrap") /\ era' = era + 1 /\ Then("check")
  /\ UNCHANGED <<linked, retired, watched, version, requests, listening>>

CheckRequests == At("check") /\ Then(IF requests = "none" THEN "link" ELSE "begin") /\ UNCHANGED shared

BeginAlert ==
  /\ At("begin") /\ requests' = "alerting" /\ Then("alert")
  /\ UNCHANGED <<linked, retired, watched, version, era, listening>>

Alert ==
  /\ At("alert") /\ listening' = FALSE /\ Then("end")
  /\ UNCHANGED <<linked, retired, watched, version, era, requests>>

EndAlert ==
  /\ At("end") /\ Then("link")
  /\ requests' = IF requests = "alerting" THEN "none" ELSE requests
  /\ UNCHANGED <<linked, retired, watched, version, era, listening>>

\* The journal is armed in the same step. From here, any other reader sees the change.
StoreLink ==
  /\ At("link") /\ linked' = Successor /\ writer' = [writer EXCEPT !.pc = "retire"]
  /\ reader' = IF reader.pc = "idle" THEN reader ELSE [reader EXCEPT !.had = @ \cup {linked'}]
  /\ UNCHANGED <<retired, watched, version, era, requests, listening, isStale>>

Retire ==
  /\ At("retire") /\ retired' = Replaced /\ Then(IF watched THEN "close" ELSE "unlatch")
  /\ UNCHANGED <<linked, watched, version, era, requests, listening>>

Close ==
  /\ At("close") /\ version' = Closed /\ Then("unlatch")
  /\ UNCHANGED <<linked, retired, watched, era, requests, listening>>

Unlatch ==
  /\ At("unlatch") /\ writer' = [writer EXCEPT !.pc = "idle", !.op = "none"]
  /\ UNCHANGED <<shared, reader, isStale>>

\* Until it is recovered, a dead writer is a slow one. Recovery finishes a commit that was armed.
Recover == LET isArmed == writer.pc \in {"retire", "close"} IN
  /\ ~At("idle") /\ writer.deaths < MaxDeaths
  /\ writer' = [writer EXCEPT !.pc = "idle", !.op = "none", !.deaths = @ + 1]
  /\ retired' = IF isArmed THEN Replaced ELSE retired
  /\ version' = IF isArmed THEN Closed ELSE version
  /\ UNCHANGED <<linked, watched, era, requests, listening, reader, isStale>>

-----------------------------------------------------------------------------
\* A call begins with its first step. `had` is what the key has had since.
Me == IF reader.pc = "idle" THEN [reader EXCEPT !.had = {linked}] ELSE reader
Begins == reader.pc = "idle"
IsAt(pc) == reader.pc = pc
Become(r) == reader' = r /\ UNCHANGED <<writer, isStale>>
Return(r) == reader' = Idle(r) /\ isStale' = (r.kept.entry \notin r.had) /\ UNCHANGED writer

QuietHit ==
  /\ Begins /\ reader.kept.isInSpell /\ listening
  /\ Become([Me EXCEPT !.pc = "return"]) /\ UNCHANGED shared

Finish == IsAt("return") /\ Return(Me) /\ UNCHANGED shared

HearAlert ==
  /\ Begins /\ reader.kept.isInSpell /\ ~listening
  /\ Become([Me EXCEPT !.pc = "version", !.isListening = FALSE, !.kept.isInSpell = FALSE])
  /\ UNCHANGED shared

BeginsByVersion == Begins /\ reader.kept.entry # None /\ ~reader.kept.isInSpell

Listen ==
  /\ BeginsByVersion /\ ~reader.isListening
  /\ listening' = TRUE /\ Become([Me EXCEPT !.pc = "request"])
  /\ UNCHANGED <<linked, retired, watched, version, era, requests>>

Request ==
  /\ IsAt("request") /\ requests' = "requested"
  /\ Become([Me EXCEPT !.pc = "version", !.isListening = TRUE])
  /\ UNCHANGED <<linked, retired, watched, version, era, listening>>

CheckVersion ==
  /\ BeginsByVersion \/ IsAt("version")
  /\ Become([Me EXCEPT !.pc = IF version = Me.kept.version THEN "era" ELSE "find"])
  /\ UNCHANGED shared

CheckEra ==
  /\ IsAt("era") /\ UNCHANGED shared
  /\ IF era = Me.kept.era THEN Return([Me EXCEPT !.kept.isInSpell = Me.isListening])
     ELSE Become([Me EXCEPT !.pc = "find"])

Find ==
  /\ (Begins /\ reader.kept.entry = None) \/ IsAt("find")
  /\ IF linked = None THEN Return([Me EXCEPT !.kept = Nothing])
     ELSE Become([Me EXCEPT !.pc = "load era", !.found.entry = linked])
  /\ UNCHANGED shared

LoadEra ==
  /\ IsAt("load era") /\ UNCHANGED shared
  /\ Become([Me EXCEPT !.pc = IF watched THEN "load version" ELSE "watch", !.found.era = era])

Keep(found) == Return([Me EXCEPT !.kept = found])

\* It takes the latch and lets it go, if that is free.
Watch ==
  /\ IsAt("watch") /\ watched' = At("idle")
  /\ IF watched' THEN Become([Me EXCEPT !.pc = "load version"]) ELSE Keep(Me.found)
  /\ UNCHANGED <<linked, retired, version, era, requests, listening>>

LoadVersion ==
  /\ IsAt("load version") /\ UNCHANGED shared
  /\ Become([Me EXCEPT !.pc = "linked", !.found.version = version])

CheckLinked == LET found == reader.found IN
  /\ IsAt("linked") /\ UNCHANGED shared
  /\ Keep(IF found.entry \in retired \/ IsOdd(found.version)
          THEN [found EXCEPT !.version = NoVersion] ELSE found)

Read == \/ QuietHit \/ Finish \/ HearAlert \/ Listen \/ Request \/ CheckVersion \/ CheckEra
        \/ Find \/ LoadEra \/ Watch \/ LoadVersion \/ CheckLinked
Next == \/ Latch \/ Open \/ CountWrap \/ CheckRequests \/ BeginAlert \/ Alert \/ EndAlert
        \/ StoreLink \/ Retire \/ Close \/ Unlatch \/ Recover \/ Read
Spec == Init /\ [][Next]_vars

-----------------------------------------------------------------------------
\* Other readers go by the link, so this makes all reads linearizable.
NeverStale == ~isStale

\* Whatever a writer is doing, or was doing when it died.
ReaderNeverWaits == reader.pc # "idle" => ENABLED Read
=============================================================================
