------------------------------ MODULE Observed ------------------------------
(* The parts of the spec's state that recorder.ts compares with memory.    *)
EXTENDS Models

Holds(w) == LET s == slot[w] IN <<s.isInside, s.pin, s.fresh, s.lease>>

Journal(w) == [i \in DOMAIN slot[w].journal |-> LET store == slot[w].journal[i] IN
  IF store.kind = "accounts" THEN <<store.kind, store.fresh, store.old>>
  ELSE <<store.kind, store.word, store.value>>]

Made(w) == LET fresh == slot[w].fresh  r == record[fresh] IN
  If(fresh \in DOMAIN table.link,
     <<r.key, r.size, r.entry.value, r.entry.expiry, r.entry.window, r.loader, r.ticket, table.link[fresh]>>)

RECURSIVE Listed(_)
Listed(word) == LET r == table.link[word] IN IF r = None THEN <<>> ELSE <<r>> \o Listed(r)
Contents == [g \in 1 .. table.groups |-> InEach(Chains, [c \in Chains |-> Listed(Start(g - 1, c))])]

Usage == <<usage.entries, usage.bytes, usage.maxEntries, usage.maxBytes, usage.ttl>>
Flags == <<orphans.flagged, orphans.count, orphans.swept>>
NextWord(w) == IF At(w, "link") \/ At(w, "chain") THEN me[w].word ELSE me[w].at
NextFlag(w) == CASE At(w, "flag") -> me[w].unswept
                 [] At(w, "loader") -> record[me[w].at].loader
                 [] At(w, "claim") /\ LoadOf(Key(w)) # None -> record[LoadOf(Key(w))].loader
                 [] OTHER -> None
=============================================================================
