import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Switch",
  models: [
    { config: "Reads", coverage: false },
    { config: "Updates", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Alone" },
    { spec: "Folder", config: "Crashes" },
    { spec: "Takeover", config: "Takeovers" },
    { spec: "Exit", config: "Exits" },
    { config: "Deep", deep: true },
    { spec: "Folder", config: "DeepCrashes", deep: true },
  ],
  broken: [
    {
      name: "a write does not look for an exit after its mark",
      spec: "Exit",
      config: "Exits",
      violates: "KeptOrRefused",
      edits: [['IF exiting THEN "refused" ELSE "put"', '"put"']],
    },
    {
      name: "a map is flushed while a writer is still in it",
      config: "Updates",
      violates: "FlushedIsWhole",
      edits: [['Advance("frozen", "written") /\\ GraceIsOver', 'Advance("frozen", "written")']],
    },
    {
      name: "a map is emptied under a reader",
      config: "Reads",
      violates: "NewestWins",
      edits: [[
        'Advance("published", "reclaimed") /\\ GraceIsOver',
        'Advance("published", "reclaimed")',
      ]],
    },
    {
      name: "compacted files are removed under a reader",
      config: "Reads",
      violates: "FilesOutliveReaders",
      edits: [[
        "version' = version + 1 /\\ BeginGrace",
        "version' = version + 1 /\\ UNCHANGED awaited",
      ]],
    },
    {
      name: "an update does not wait for the frozen map's writers",
      config: "Updates",
      violates: "NoLostUpdate",
      edits: [['IF MustSeal(c) THEN "unsealed" ELSE "maps"', '"maps"']],
    },
    {
      name: "maintenance waits for an instant when nobody is inside",
      config: "Liveness",
      violates: "FrozenIsReleased",
      edits: [["GraceIsOver == awaited[Maintenance] = {}", "GraceIsOver == Inside = {}"]],
    },
    {
      name: "the manifest names a file before that name is synced",
      spec: "Folder",
      config: "Crashes",
      violates: "Opens",
      edits: [['"named") /\\ SyncFolder', '"named") /\\ UNCHANGED <<oldNames, manifests>>']],
    },
    {
      name: "a failed save always removes its new file",
      spec: "Folder",
      config: "Crashes",
      violates: "Opens",
      edits: [['IF commit.at \\in {"drafted", "renamed"}', "IF FALSE"]],
    },
    {
      name: "opening sweeps by a manifest that is not safe yet",
      spec: "Folder",
      config: "Crashes",
      violates: "Opens",
      edits: [[
        `merging' = NoMerge /\\ pending' = "sync"`,
        `merging' = NoMerge /\\ pending' = "sweep"`,
      ]],
    },
    {
      name: "every compaction drops deletes",
      spec: "Folder",
      config: "Crashes",
      violates: "FlushedSurvives",
      edits: [["IF count = Len(files) THEN Read(inputs) ELSE Top(inputs)", "Read(inputs)"]],
    },
    {
      name: "a compaction's output goes on top of later flushes",
      spec: "Folder",
      config: "Crashes",
      violates: "FlushedSurvives",
      edits: [["newer \\o <<merging.output>> \\o older", "<<merging.output>> \\o newer \\o older"]],
    },
    {
      name: "the claim is checked only at open",
      spec: "Takeover",
      config: "Takeovers",
      violates: "OnlyOwnerChanges",
      edits: [['IF marker THEN "checked" ELSE "idle"', '"checked"']],
    },
    {
      name: "a change needs only the check before it",
      spec: "Takeover",
      config: "Takeovers",
      violates: "OnlyOwnerChanges",
      edits: [['fence = "checked" /\\ temporary', 'fence = "checked"']],
    },
  ],
  // tests/storage/store holds the code to these specs with faults at each file operation, and with
  // operations that are stopped inside, in place of a replay of TLC's behaviours.
  unreplayed: [
    ...["Switch", "Enter", "LoadActive", "LoadVersion", "ReadFileSet", "BeginSeal", "EndSeal"],
    ...["ReadMap", "ReadFiles", "Put", "Leave"],
    ...["AwaitWriters", "Flush", "Compact", "Publish", "Reclaim", "Release"],
    ...["Mark", "LoadStatus", "BeginExit", "LoadMark", "Ended"],
    ...["WriteMemstore", "BeginMerge", "EndMerge", "SyncFile", "SyncFileName", "WriteAndSyncDraft"],
    ...["Rename", "SyncRename", "Sweep", "Fail", "SaveAgain", "SyncOnOpen", "Kill", "LosePower"],
    ...["Work", "Prepare", "Check", "Act"],
    ...["RemoveMarker", "RemoveTemporaries", "Replace", "ReadManifest"],
  ],
} satisfies Plan;
