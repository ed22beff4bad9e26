import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Loading",
  models: [
    { config: "Safety" },
    { config: "Liveness", coverage: false },
  ],
  broken: [
    {
      name: "a claim does not look behind the entry",
      config: "Safety",
      violates: "OneLoad",
      edits: [["MayClaim(w) == ~IsLoading", "MayClaim(w) == (~IsLoading \\/ entry # None)"]],
    },
    {
      name: "a change leaves the load behind its entry",
      config: "Safety",
      violates: "ChangesWin",
      edits: [[
        "latch' = w /\\ load' = None",
        "latch' = w /\\ load' = IF entry = None THEN None ELSE load",
      ]],
    },
    {
      name: "a failed load returns the value that it saw at first",
      config: "Safety",
      violates: "ChangesWin",
      edits: [[
        'IF IsWithin(Window("ifError")) THEN Return(call[w], entry)',
        "IF call[w].saw # None THEN Return(call[w], call[w].saw)",
      ]],
    },
    {
      name: "only the stored window counts",
      config: "Safety",
      violates: "WithinWindow",
      edits: [["entry.expiry + Min(window, entry.window)", "entry.expiry + entry.window"]],
    },
    {
      name: "a refresh that has waited takes any entry",
      config: "Safety",
      violates: "RefreshIsNew",
      edits: [[" /\\ call[w].old # EntryId", ""]],
    },
    {
      name: "a failed load takes the entry along",
      config: "Safety",
      violates: "OldValueStays",
      edits: [["entry' = entry  ", "entry' = None  "]],
    },
    {
      name: "a recovered worker's load is still awaited",
      config: "Liveness",
      violates: "CallsEnd",
      edits: [[" /\\ load[1] \\notin recovered", ""]],
    },
  ],
  // `deno task conform loading` ties it to the code.
  unreplayed: [
    ...[
      "Start",
      "Look",
      "Claim",
      "Skip",
      "Wake",
      "TakeOld",
      "Join",
      "Fail",
      "FallBack",
      "DropLoad",
    ],
    ...["FinishUncached", "Finish", "Evict", "Tick", "Die", "Recover", "Dismiss", "Rest"],
  ],
} satisfies Plan;
