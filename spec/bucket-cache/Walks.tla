------------------------------- MODULE Walks -------------------------------
(* The iterators and `clear`: index/iteration.ts. A walk reads the keys of *)
(* one group in an epoch, and then looks up or deletes each. Its position  *)
(* is a hash with the bits reversed, and each group is one stretch of      *)
(* those, however the table is reshaped.                                   *)
EXTENDS Readers

Reversed(hash) == <<0, 4, 2, 6, 1, 5, 3, 7>>[(hash % 8) + 1]

ChooseGroup(w) ==
  LET group == GroupOf(Reversed(me[w].walk.from), table.groups)
      beyond == {p \in me[w].walk.from .. 7 : GroupOf(Reversed(p), table.groups) # group} \cup {8}
  IN /\ At(w, "group")
     /\ Local(w, [Then(me[w], <<"chain">>) EXCEPT !.group = group, !.word = Start(group, Least(Chains)),
                    !.walk.chain = Least(Chains), !.walk.to = Least(beyond)])

FollowChain(w) ==
  LET m == me[w]  r == table.link[m.word]  key == record[r].key
      later == {chain \in Chains : chain > m.walk.chain}
      isNew == /\ Reversed(Hash[key]) \in m.walk.from .. m.walk.to - 1
               /\ m.at # None => record[m.at].key # key
  IN /\ At(w, "chain")
     /\ Local(w, CASE r # None -> [m EXCEPT !.at = r, !.word = r, !.walk.batch = @ \o If(isNew, <<key>>)]
                   [] r = None /\ later # {} -> [m EXCEPT !.at = None, !.walk.chain = Least(later),
                                                          !.word = Start(m.group, Least(later))]
                   [] OTHER -> [Then(m, <<"regroup", "leave">>) EXCEPT !.at = None, !.word = None])

\* After a reshaping, the group is read again.
RecheckGroup(w) == LET m == [Done(me[w]) EXCEPT !.reshapes = 0, !.group = 0] IN
  /\ At(w, "regroup")
  /\ Local(w, IF table.reshapes = me[w].reshapes THEN [m EXCEPT !.walk.from = m.walk.to]
              ELSE [m EXCEPT !.walk.batch = <<>>])
=============================================================================
