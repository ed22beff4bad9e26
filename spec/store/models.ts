import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Switch",
  models: [
    { config: "Reads", coverage: false },
    { config: "Updates", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Alone" },
    { config: "Turns", coverage: false, behaviours: { cover: "actions", walks: 3 } },
    { config: "Pair", coverage: false, behaviours: { cover: "actions", walks: 12 } },
    { spec: "Folder", config: "Crashes", behaviours: { cover: "pairs" } },
    { spec: "Takeover", config: "Takeovers" },
    { spec: "Exit", config: "Exits" },
    { spec: "Transaction", config: "Transactions", behaviours: { cover: "actions", walks: 5 } },
    { spec: "Log", config: "Appends", behaviours: { cover: "actions", walks: 40 } },
    { spec: "Overtake", config: "Overtakes" },
    { config: "Deep", deep: true },
    { spec: "Folder", config: "DeepCrashes", deep: true },
  ],
  broken: [
    {
      name: "a write keeps the generation that it loaded before it found the lock free",
      spec: "Overtake",
      config: "Overtakes",
      violates: "NoHiddenWrite",
      edits: [['THEN "outside" ELSE "reload"', 'THEN "outside" ELSE "put"']],
    },
    {
      name: "a map's mark is cleared after its release",
      config: "Alone",
      violates: "NewestWins",
      edits: [['Turn("reclaimed", "unmarked")', 'Turn("unmarked", "idle")'], [
        'Advance("unmarked", "idle")',
        'Advance("reclaimed", "unmarked")',
      ]],
    },
    {
      name: "a transaction does not wait for running writes",
      spec: "Transaction",
      config: "Transactions",
      violates: "Serializable",
      edits: [["!.awaited = Writing", "!.awaited = {}"]],
    },
    {
      name: "a memstore takes a transaction after one that did not commit",
      spec: "Transaction",
      config: "Transactions",
      violates: "AllOrNothing",
      edits: [[
        "commits % 2 = 0 /\\ commits' = commits + 1",
        "commits' = commits + 1 + (commits % 2)",
      ]],
    },
    {
      name: "a read does not ask whether an intent has committed",
      spec: "Transaction",
      config: "Transactions",
      violates: "ReadsAreTrue",
      edits: [["Resolved(call[w].entry)", "call[w].entry.new"]],
    },
    {
      name: "writes go on while their keys are read for the log",
      spec: "Log",
      config: "Appends",
      violates: "NoPartSurvives",
      edits: [['IF paused THEN "outside" ELSE "note"', '"note"'], [
        "EndDrain == /\\ maintenance.awaited = {}",
        "EndDrain == /\\ TRUE",
      ]],
    },
    {
      name: "a flush is answered by another generation's append",
      spec: "Log",
      config: "Appends",
      violates: "FlushKeepsItsWord",
      edits: [["synced[c.generation] >= c.groups", "synced[0] + synced[1] >= c.groups"]],
    },
    {
      name: "the log is appended to after a failure",
      spec: "Log",
      config: "Appends",
      violates: "OnlyTheTailTears",
      edits: [['Advance("appended", Then("torn"))', 'Advance("appended", Resting)']],
    },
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
        'ELSE "idle") /\\ GraceIsOver',
        'ELSE "idle")',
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
  // Actions are counted by name. So Exit's and Overtake's are missing if another spec has the name.
  unreplayed: [
    ...["LoadStatus", "BeginExit", "LoadMark", "Ended"], // Exit
    ...["Work", "Prepare", "Check", "Act"], // Takeover: the holder
    ...["RemoveMarker", "RemoveTemporaries", "Replace", "ReadManifest"], // Takeover: its successor
    "ReloadActive", // Overtake
    "Rest", // Log: it changes nothing.
  ],
} satisfies Plan;
