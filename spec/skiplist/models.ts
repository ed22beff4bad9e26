import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Models",
  models: [
    { config: "TwoWorkers", coverage: false },
    { config: "ThreeWorkers", coverage: false },
    { config: "NearestKeys", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Replay", behaviours: { cover: "actions", walks: 14 } },
    { config: "Recovery", behaviours: { cover: "pairs" } },
    { config: "DeepPairs", deep: true },
    { config: "DeepCrowd", deep: true },
    { config: "DeepLiveness", deep: true },
  ],
  broken: [
    {
      name: "a leaf's heirs are not latched",
      config: "ThreeWorkers",
      violates: "NoUseAfterFree",
      edits: [["[built[i] EXCEPT !.latch = w]", "built[i]"]],
    },
    {
      name: "an insert does not look again under the latch",
      config: "TwoWorkers",
      constants: { Starts: "SameNewKey" },
      violates: "Refines",
      edits: [["i > me[w].count", "FALSE"]],
    },
    {
      name: "a merge latches only its left leaf",
      config: "TwoWorkers",
      constants: { Starts: "MergeAndOverwrite" },
      violates: "TreeHoldsMap",
      edits: [["pair(at, first) \\o Above", "<<pair(at, first)[1]>> \\o Above"]],
    },
    {
      name: "a scan starts a retired leaf again from its first key",
      config: "TwoWorkers",
      constants: { Starts: "SplitAndScan" },
      violates: "ScanKeepsPromise",
      edits: [["!.key = Resumed(w, m)", "!.key = m.key"]],
    },
    {
      name: "a reverse scan skips the rest of a retired leaf",
      config: "TwoWorkers",
      constants: { Starts: "CompactAndScan" },
      violates: "ScanKeepsPromise",
      edits: [[
        'Again([m EXCEPT !.key = Resumed(w, m)], "scan")',
        "Onward(w, [m EXCEPT !.run = {}])",
      ]],
    },
    {
      name: "a nearest key is the first entry of a scan",
      config: "NearestKeys",
      constants: { Starts: "MoveInLeaf" },
      violates: "Refines",
      edits: [
        ['IsNearest(op) -> "nearest"', 'IsNearest(op) -> "scan"'],
        [
          'CASE m.run # {} -> [m EXCEPT !.pc = "entry"',
          'CASE m.result # <<>> -> Returning(m.result) [] m.run # {} -> [m EXCEPT !.pc = "entry"',
        ],
      ],
    },
    {
      name: "a nearest key is confirmed only in its own leaf",
      config: "NearestKeys",
      constants: { Starts: "MoveAcrossLeaves" },
      violates: "Refines",
      edits: [["!.visited = Append(@, ", "!.visited = Append(<<>>, "]],
    },
    {
      name: "a nearest key is confirmed in a retired leaf",
      config: "NearestKeys",
      constants: { Starts: "MoveIntoHeir" },
      violates: "Refines",
      edits: [["nodes[seen.leaf].latch = Retired", "FALSE"]],
    },
    {
      name: "a search for a nearest key never latches",
      config: "NearestKeys",
      constants: { Starts: "OverwriteTwice" },
      violates: "RetriesAreBounded",
      edits: [["m.tries >= Tries", "FALSE"]],
    },
    {
      name: "a merge may make a full inner node",
      config: "TwoWorkers",
      constants: { Starts: "SplitAndMerge" },
      violates: "ReshapingEnds",
      edits: [["sum <= most - least", "sum <= most"]],
    },
    {
      name: "recovery ignores the journal",
      config: "Recovery",
      violates: "NothingIsLost",
      edits: [['IF journal[w] = Unarmed THEN "unlatch" ELSE "commit"', '"unlatch"']],
    },
    {
      name: "a writer does not follow its record out of a retired leaf",
      config: "Liveness",
      constants: { Starts: "SplitAndOverwrite", Crashes: "0" },
      violates: "CallsReturn",
      edits: [["holder = Retired /\\ m.record # None", "FALSE"]],
    },
  ],
} satisfies Plan;
