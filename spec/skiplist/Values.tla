------------------------------- MODULE Values -------------------------------
(* Changes that are made from a key's value: update, increment and write.    *)
(* The first two link a new record if the old one is as they read it. An     *)
(* increment adds to a counter in place, and a write opens the header.       *)
EXTENDS Nearest

LoadWraps(w) == LET m == Now(w) IN
  /\ m.pc = "wraps" /\ Begins(w)
  /\ Become(w, [m EXCEPT !.pc = "root", !.wraps = wraps])
  /\ UNCHANGED <<shared, rest>>

\* It waits while another worker holds the header. A wait for a latch gives the claim up, so the
\* version is compared after every claim.
Claim(w) == LET m == me[w] IN
  /\ At(w, "claim")
  /\ \/ header[m.record] = Retired /\ Local(w, Lost(w, m))
     \/ /\ header[m.record] = Free /\ header' = [header EXCEPT ![m.record] = w]
        /\ Become(w, CASE m.version = Blind -> Latching(m, <<LeafOf(w)>>, "exchange")
                       [] m.version = Unread -> Reading(w, m)
                       [] m.version = records[m.record].version -> [m EXCEPT !.pc = "compare"]
                       [] OTHER -> Unlatching(Lost(w, m)))
        /\ UNCHANGED <<nodes, records, wraps, size, journal, rest, history>>

\* The same version means the same value only if none has wrapped.
CompareWraps(w) == LET m == me[w] IN
  /\ At(w, "compare")
  /\ Local(w, IF wraps = m.wraps THEN Latching(m, <<LeafOf(w)>>, "exchange")
              ELSE Unlatching(Lost(w, m)))

-----------------------------------------------------------------------------
(* Counters. spec/counter has the loads and the failed swaps of these steps. *)

MayAdd(w) == LET counter == records[me[w].record] IN
  ~counter.isSealed /\ counter.added + Op(w).value <= MaxAdded

\* The record need not be linked any more.
Add(w) == LET m == me[w] old == ValueOf(m.record) by == Op(w).value IN
  /\ At(w, "add") /\ MayAdd(w)
  /\ records' = [records EXCEPT ![m.record].value = @ + by, ![m.record].added = @ + by]
  /\ IF m.record \in RecordsOf(m.key) THEN Change(w, EntryOf(m.key, old), old + by)
     ELSE AddLate(w, old)
  /\ Become(w, Returning(<<>>))
  /\ UNCHANGED <<nodes, header, wraps, size, journal, rest>>

MissAdd(w) == LET m == me[w] IN
  /\ At(w, "add") /\ ~MayAdd(w)
  /\ Local(w, IF m.aim = "look" THEN Changing(m, 0) ELSE [m EXCEPT !.pc = "claim"])

Seal(w) == LET m == me[w] IN
  /\ At(w, "seal")
  /\ records' = [records EXCEPT ![m.record].isSealed = TRUE]
  /\ Become(w, IF m.goal = "nearest" THEN Tried(w, m) ELSE Computed(w, m))
  /\ UNCHANGED <<nodes, header, wraps, size, journal, rest, history>>

-----------------------------------------------------------------------------
(* Writing in place. spec/header-lock has how a writer waits for readers.    *)

Open(w) == LET m == me[w] IN
  /\ At(w, "open")
  /\ \/ header[m.record] = Retired /\ Local(w, Lost(w, m))
     \/ /\ header[m.record] = Free /\ header' = [header EXCEPT ![m.record] = w]
        /\ records' = [records EXCEPT ![m.record].isOpen = TRUE]
        /\ Become(w, [m EXCEPT !.pc = "write"])
        /\ UNCHANGED <<nodes, wraps, size, journal, rest, history>>

\* The callback. Unlatch then raises the version.
Write(w) == LET m == me[w] old == ValueOf(m.record) IN
  /\ At(w, "write") /\ \A v \in Workers : me[v].locked # m.record
  /\ records' = [records EXCEPT ![m.record].value = After(Op(w), old)]
  /\ Change(w, EntryOf(m.key, old), After(Op(w), old))
  /\ Become(w, Unlatching(Returning(<<>>)))
  /\ UNCHANGED <<nodes, header, wraps, size, journal, rest>>

\* The headers that it is to let go of. A write keeps the one that it has just inserted.
Claims(w) == IF me[w].next = "write" THEN {} ELSE {r \in DOMAIN header : header[r] = w}
WillWrap(w) == \E r \in Claims(w) : records[r].isOpen /\ records[r].version = Versions - 1

AddWrap(w) ==
  /\ At(w, "unlatch") /\ WillWrap(w)
  /\ wraps' = wraps + 1
  /\ Become(w, [me[w] EXCEPT !.hasCounted = TRUE])
  /\ UNCHANGED <<nodes, header, records, size, journal, rest, history>>
CountWrap(w) == ~me[w].hasCounted /\ AddWrap(w)

Release(w, some) ==
  /\ some # {} /\ WillWrap(w) => me[w].hasCounted
  /\ header' = [r \in some |-> Free] @@ header
  /\ records' = [r \in {r \in some : records[r].isOpen} |->
                   [records[r] EXCEPT !.isOpen = FALSE, !.version = (@ + 1) % Versions]] @@ records
=============================================================================
