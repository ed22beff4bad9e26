------------------------------- MODULE Traces -------------------------------
(* Takes a spec through recorded traces. Recorded.tla, which is written for  *)
(* each run, extends the spec and holds the traces. A step is a tuple:       *)
(*   1. the actions of which the spec must take one,                         *)
(*   2. the facts that hold from then on, and                                *)
(*   3. the facts that need hold no longer.                                  *)
(* A fact is an expression over the spec's state, and the code's value of it. *)
(* Names end in "_" so as to differ from the spec's.                         *)
EXTENDS Recorded
VARIABLES trace_,  \* which trace this behaviour follows, or 0 for the reporter
          at_,     \* how many of its steps have been taken, Init included
          facts_,  \* what must hold in this state
          taken_   \* the names of the actions so far

Wrong_ == {f_ \in facts_ : Expression_(Facts_[f_][1]) # Facts_[f_][2]}
Agrees_ == Wrong_ = {}
Say_(what_) == PrintT("conform " \o ToString(what_))

\* Register t holds how far trace t has got, and by which actions.
Init_ == /\ Init /\ at_ = 1 /\ taken_ = {}
         /\ trace_ \in 0 .. Len(Traces_)
         /\ facts_ = IF trace_ = 0 THEN {} ELSE Steps_[Traces_[trace_][1]][2]
ASSUME \A t_ \in DOMAIN Traces_ : TLCSet(t_, <<0, {}>>)

Follow_ ==
  /\ trace_ > 0 /\ Agrees_ /\ TLCSet(trace_, <<at_, taken_>>)
  /\ at_ < Len(Traces_[trace_])
  /\ LET step_ == Steps_[Traces_[trace_][at_ + 1]] IN
       /\ \E a_ \in step_[1] : Action_(a_) /\ taken_' = taken_ \cup Names_[a_]
       /\ facts_' = (facts_ \ step_[3]) \cup step_[2]
  /\ at_' = at_ + 1 /\ UNCHANGED trace_

\* TLC searches breadth first, so one more step than the longest trace has comes last of all.
Report_ ==
  /\ trace_ = 0
  /\ IF at_ <= Longest_ THEN at_' = at_ + 1 /\ UNCHANGED <<vars, trace_, facts_, taken_>>
     ELSE Say_([t_ \in DOMAIN Traces_ |-> TLCGet(t_)]) /\ FALSE

Next_ == Follow_ \/ Report_

-----------------------------------------------------------------------------
(* A second run on one rejected trace shows the state at the step Rejected_. *)

\* Where no action is enabled, this step leads to a state for TLC to print.
Stuck_ == /\ trace_ > 0 /\ at_ = Rejected_ - 1 /\ Agrees_
          /\ at_' = Rejected_ /\ facts_' = {} /\ taken_' = {"Stuck_"} /\ UNCHANGED <<vars, trace_>>
Explain_ == Follow_ \/ Stuck_

IsExplained_ ==
  (trace_ > 0 /\ at_ = Rejected_ /\ (~Agrees_ \/ "Stuck_" \in taken_)) =>
    (\A f_ \in Wrong_ : Say_(<<f_, Expression_(Facts_[f_][1])>>)) /\ FALSE
=============================================================================
