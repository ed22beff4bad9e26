------------------------------- MODULE Folder -------------------------------
(* What maintenance does to a store's folder, for one key, while any file    *)
(* operation may fail, the process may be killed, and the power may go.      *)
(* The code is src/storage/store/files/folder.ts. An action is one file      *)
(* operation, or the writes of one file.                                     *)
(*                                                                           *)
(* When the power goes, a file that was not synced is garbage, and each      *)
(* change of a name since the folder was last synced may or may not be kept. *)
EXTENDS Naturals, Sequences
CONSTANTS Flushes, Compactions, Faults
VARIABLES cells,     \* per file, in order of creation: a value, Deleted, or Absent
          synced,    \* the files whose bytes are safe
          names,     \* the files in the folder now
          oldNames,  \* those that were in it when it was last synced
          manifest,  \* the one that is under its name now
          manifests, \* every one that has been there since the folder was last synced
          files,     \* maintenance's own list, newest first
          commit,    \* the manifest that it is saving, and how far it has got
          merging,   \* the compaction that it has under way, which flushes may interrupt
          pending,      \* what it must do before it starts anything else
          history    \* what a read may give after a crash, and what has been used up
vars == <<cells, synced, names, oldNames, manifest, manifests, files, commit, merging, pending, history>>

Absent == 0
Deleted == Flushes + 1
Range(s) == {s[i] : i \in DOMAIN s}
NoCommit == [at |-> "none", files |-> <<>>, new |-> {}, isSynced |-> FALSE]
NoMerge == [inputs |-> <<>>, output |-> 0]

RECURSIVE Top(_)
Top(list) == IF list = <<>> THEN Absent
             ELSE IF cells[Head(list)] # Absent THEN cells[Head(list)] ELSE Top(Tail(list))
Read(list) == IF Top(list) = Deleted THEN Absent ELSE Top(list)

Init == /\ cells = <<>> /\ synced = {} /\ names = {} /\ oldNames = {} /\ files = <<>>
        /\ manifest = [files |-> <<>>, isSynced |-> TRUE] /\ manifests = {manifest}
        /\ commit = NoCommit /\ merging = NoMerge /\ pending = "nothing"
        /\ history = [promised |-> {Absent}, flushes |-> 0, compactions |-> 0, faults |-> 0]

IsIdle == commit = NoCommit /\ pending = "nothing"
NewFile == Len(cells) + 1
Create(cell) == cells' = Append(cells, cell) /\ names' = names \cup {NewFile}
Begin(at, list, new) == commit' = [NoCommit EXCEPT !.at = at, !.files = list, !.new = new]
Advance(from, to) == commit.at = from /\ commit' = [commit EXCEPT !.at = to]
SyncFolder == oldNames' = names /\ manifests' = {manifest}

WriteMemstore(isDelete) ==
  /\ IsIdle /\ history.flushes < Flushes
  /\ Create(IF isDelete THEN Deleted ELSE history.flushes + 1)
  /\ Begin("written", <<NewFile>> \o files, {NewFile})
  /\ history' = [history EXCEPT !.flushes = @ + 1,
                   !.promised = @ \cup {IF isDelete THEN Absent ELSE history.flushes + 1}]
  /\ UNCHANGED <<synced, oldNames, manifest, manifests, files, merging, pending>>

(* It takes the newest files. A delete is dead only if no older file is left for it to hide. *)
BeginMerge(count) ==
  /\ IsIdle /\ merging = NoMerge /\ count <= Len(files) /\ history.compactions < Compactions
  /\ LET inputs == SubSeq(files, 1, count)
     IN /\ Create(IF count = Len(files) THEN Read(inputs) ELSE Top(inputs))
        /\ merging' = [inputs |-> inputs, output |-> NewFile]
  /\ history' = [history EXCEPT !.compactions = @ + 1]
  /\ UNCHANGED <<synced, oldNames, manifest, manifests, files, commit, pending>>

(* The output takes the place of its inputs, under whatever was flushed meanwhile. *)
EndMerge ==
  /\ IsIdle /\ merging # NoMerge /\ merging' = NoMerge
  /\ LET first == CHOOSE i \in DOMAIN files : files[i] = merging.inputs[1]
         newer == SubSeq(files, 1, first - 1)
         older == SubSeq(files, first + Len(merging.inputs), Len(files))
     IN Begin("written", newer \o <<merging.output>> \o older, {merging.output})
  /\ UNCHANGED <<cells, synced, names, oldNames, manifest, manifests, files, pending, history>>

SyncFile ==
  /\ Advance("written", "synced") /\ synced' = synced \cup commit.new
  /\ UNCHANGED <<cells, names, oldNames, manifest, manifests, files, merging, pending, history>>

SyncFileName ==
  /\ Advance("synced", "named") /\ SyncFolder
  /\ UNCHANGED <<cells, synced, names, manifest, files, merging, pending, history>>

WriteAndSyncDraft ==
  /\ commit.at = "named" /\ commit' = [commit EXCEPT !.at = "drafted", !.isSynced = TRUE]
  /\ UNCHANGED <<cells, synced, names, oldNames, manifest, manifests, files, merging, pending, history>>

Rename ==
  /\ Advance("drafted", "renamed")
  /\ manifest' = [files |-> commit.files, isSynced |-> commit.isSynced]
  /\ manifests' = manifests \cup {manifest'}
  /\ UNCHANGED <<cells, synced, names, oldNames, files, merging, pending, history>>

(* Only now does flush() resolve. *)
SyncRename ==
  /\ commit.at = "renamed" /\ SyncFolder /\ UNCHANGED <<cells, synced, names, manifest, merging>>
  /\ commit' = NoCommit /\ files' = commit.files /\ pending' = "sweep"
  /\ history' = [history EXCEPT !.promised =
                   IF Read(commit.files) \in @ THEN {Read(commit.files)} ELSE @]

Garbage == names \ (Range(files) \cup {merging.output})

Sweep ==
  /\ commit = NoCommit /\ pending = "sweep"
  /\ \/ \E file \in Garbage : names' = names \ {file} /\ UNCHANGED pending
     \/ pending' = "nothing" /\ UNCHANGED names
  /\ UNCHANGED <<cells, synced, oldNames, manifest, manifests, files, commit, merging, history>>

Fault == history.faults < Faults /\ history' = [history EXCEPT !.faults = @ + 1]

(* From the rename on, the disk may have either manifest, so the new file must stay. *)
Fail ==
  /\ Fault /\ commit # NoCommit /\ commit' = NoCommit
  /\ IF commit.at \in {"drafted", "renamed"}
       THEN pending' = "save" /\ UNCHANGED names
       ELSE names' = names \ commit.new /\ UNCHANGED pending
  /\ UNCHANGED <<cells, synced, oldNames, manifest, manifests, files, merging>>

(* After such a failure, it makes sure of its own list. *)
SaveAgain ==
  /\ commit = NoCommit /\ pending = "save" /\ Begin("synced", files, {})
  /\ UNCHANGED <<cells, synced, names, oldNames, manifest, manifests, files, merging, pending, history>>

Reopen == files' = manifest'.files /\ commit' = NoCommit /\ merging' = NoMerge /\ pending' = "sync"

(* The manifest that a killed process left may not be safe yet. *)
SyncOnOpen ==
  /\ pending = "sync" /\ pending' = "sweep" /\ SyncFolder
  /\ UNCHANGED <<cells, synced, names, manifest, files, commit, merging, history>>

Kill == Fault /\ UNCHANGED <<cells, synced, names, oldNames, manifest, manifests>> /\ Reopen

LosePower ==
  /\ Fault /\ UNCHANGED <<cells, synced>>
  /\ \E kept \in SUBSET (names \cup oldNames) : names' = kept \cup (names \cap oldNames)
  /\ manifest' \in manifests /\ oldNames' = names' /\ manifests' = {manifest'} /\ Reopen

Next == \/ \E isDelete \in BOOLEAN : WriteMemstore(isDelete)
        \/ \E count \in 1..Flushes : BeginMerge(count)
        \/ EndMerge \/ SyncFile \/ SyncFileName \/ WriteAndSyncDraft \/ Rename \/ SyncRename
        \/ Sweep \/ Fail \/ SaveAgain \/ SyncOnOpen \/ Kill \/ LosePower
Spec == Init /\ [][Next]_vars

(* Whichever manifest a crash leaves now is whole, and so is each file that it lists. *)
Opens == \A m \in manifests : m.isSynced /\ Range(m.files) \subseteq synced \cap names \cap oldNames

(* And it gives what was last flushed, or something written since. *)
FlushedSurvives == \A m \in manifests : Read(m.files) \in history.promised
==============================================================================
