import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Models",
  models: [
    { config: "Replay", behaviours: { cover: "actions", walks: 80 } },
    { config: "File", spec: "FileIndex", behaviours: { cover: "pairs" } },
    { config: "DeepPairs", deep: true },
    { config: "DeepTriples", deep: true },
    { config: "DeepFile", spec: "FileIndex", deep: true },
  ],
  broken: [
    {
      name: "a read passes over another worker's pending write",
      config: "Replay",
      constants: { Scenes: "SetAndGet", Faults: "0" },
      violates: "NeverStale",
      edits: [["IF ~Hides THEN", "IF ~Hides \\/ record.holder # w THEN"]],
    },
    {
      name: "news leaves another worker's promotion of the older value",
      config: "Replay",
      constants: { Scenes: "News", Faults: "0" },
      violates: "OutOfReach",
      edits: [["!.isCleared = @ \\/ record.isPromotion", "!.isCleared = @"]],
    },
    {
      name: "two writes of a key are under way at once",
      config: "Replay",
      constants: { Scenes: "TwoWrites", Faults: "0" },
      violates: "LatestLands",
      edits: [['ELSE IF IsAlive(record.writer) THEN "wait"', ""]],
    },
    {
      name: "a write waits for a dead writer",
      config: "Replay",
      constants: { Scenes: "TwoWrites" },
      violates: "NeverStuck",
      edits: [['IF IsAlive(record.writer) THEN "wait"', 'IF record.writer # None THEN "wait"']],
    },
    {
      name: "the directory is trusted after a writer's death",
      config: "File",
      spec: "FileIndex",
      violates: "NeverComesBack",
      edits: [[
        'IF isSound THEN StartOf(value, 1, listed) ELSE "scan"',
        "StartOf(value, 1, listed)",
      ]],
    },
    {
      name: "the directory counts only removals",
      config: "File",
      spec: "FileIndex",
      violates: "NothingLost",
      edits: [["= TRUE] /\\ changes' = changes + 1", "= TRUE] /\\ UNCHANGED changes"]],
    },
  ],
} satisfies Plan;
