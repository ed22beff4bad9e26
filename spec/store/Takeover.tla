------------------------------ MODULE Takeover ------------------------------
(* The holder of Folder.tla, while it may lose its folder at any step: that  *)
(* is replaced by another, or a successor takes the holder for dead. The     *)
(* code is src/storage/disk/fence.ts, and the eviction in claim.ts.          *)
(*                                                                           *)
(* A change that publishes or deletes is a rename, which needs a temporary   *)
(* name of the holder's own: the manifest's draft, or the trash.             *)
EXTENDS Folder
VARIABLES marker,    \* whether the holder's marker is in the folder at the path
          temporary, \* whether its temporary name is
          fence,     \* how far it has got towards its next change
          successor, \* how far the next holder has got
          harmed     \* history: it changed a folder that the successor had read
claim == <<marker, temporary, fence, successor, harmed>>

TakeoverInit == /\ Init /\ marker = TRUE /\ temporary = FALSE
                /\ fence = "idle" /\ successor = "none" /\ harmed = FALSE

Destroys == manifest' # manifest \/ names \ names' # {}

Work == Next /\ ~Destroys /\ UNCHANGED claim

Prepare == /\ fence = "idle" /\ fence' = "prepared" /\ temporary' = TRUE
           /\ UNCHANGED <<vars, marker, successor, harmed>>

Check == /\ fence = "prepared" /\ fence' = IF marker THEN "checked" ELSE "idle"
         /\ UNCHANGED <<vars, marker, temporary, successor, harmed>>

Act == /\ fence = "checked" /\ temporary /\ Next /\ Destroys
       /\ fence' = "idle" /\ temporary' = FALSE /\ harmed' = (successor = "open")
       /\ UNCHANGED <<marker, successor>>

Succeed(from, to) == successor = from /\ successor' = to /\ UNCHANGED <<vars, fence, harmed>>

RemoveMarker == Succeed("none", "begun") /\ marker' = FALSE /\ UNCHANGED temporary

RemoveTemporaries == Succeed("begun", "fenced") /\ temporary' = FALSE /\ UNCHANGED marker

(* The path leads to another folder, which has none of the holder's names.   *)
Replace == Succeed("none", "fenced") /\ marker' = FALSE /\ temporary' = FALSE

ReadManifest == Succeed("fenced", "open") /\ UNCHANGED <<marker, temporary>>

TakeoverNext == \/ Work \/ Prepare \/ Check \/ Act
                \/ RemoveMarker \/ RemoveTemporaries \/ Replace \/ ReadManifest
TakeoverSpec == TakeoverInit /\ [][TakeoverNext]_<<vars, claim>>

(* Once a successor has read the folder, the holder replaces and removes nothing in it. *)
OnlyOwnerChanges == ~harmed
=============================================================================
