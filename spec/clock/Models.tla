------------------------------- MODULE Models -------------------------------
EXTENDS Clock

Scene(calls, overlaps, time, steps, areBuiltIn) ==
  [calls |-> calls, overlaps |-> overlaps, time |-> time, forward |-> steps * Jump, back |-> steps,
   areBuiltIn |-> areBuiltIn]

\* Calls overlap while time passes.
Pauses == <<Scene(<<1, 1>>, TRUE, 2, 0, FALSE)>>
DeepPauses == <<Scene(<<2, 1>>, TRUE, 2, 0, FALSE)>>

\* The wall clock steps forward and back, between calls and within them.
Steps == <<Scene(<<2, 1>>, FALSE, 1, 1, TRUE)>>
=============================================================================
