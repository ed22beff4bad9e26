------------------------------- MODULE Models -------------------------------
(* The scenes of WriteBehind. Old is in the lower tier, and in a warm scene  *)
(* also in the upper one and in memory.                                      *)
EXTENDS WriteBehind

Cold(calls) == [isWarm |-> FALSE, calls |-> calls]
Warm(calls) == [isWarm |-> TRUE, calls |-> calls]

SetAndGet == {Cold(<< <<"set">>, <<"get">> >>)}
TwoWrites == {Warm(<< <<"set">>, <<"delete">> >>)}
News == {Cold(<< <<"write elsewhere", "hear">>, <<"get", "hear">> >>)}
Pairs == SetAndGet \cup TwoWrites \cup News \cup {
  Warm(<< <<"set", "get">>, <<>> >>),
  Warm(<< <<"clear">>, <<"set">> >>),
  Cold(<< <<"clear">>, <<"get">> >>) }

Calls == {"get", "set", "delete", "clear"}
AnyPairs == Pairs \cup {Cold(<< <<a>>, <<b>> >>) : a, b \in Calls}
              \cup {Warm(<< <<"set", "get">>, <<"delete">> >>)}

Triples == {Cold(<< <<"set">>, <<"delete">>, <<"get">> >>)}
=============================================================================
