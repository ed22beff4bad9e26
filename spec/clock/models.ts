import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Models",
  models: [{ config: "Pauses", coverage: false }, { config: "Steps" }, {
    config: "DeepPauses",
    deep: true,
  }],
  broken: [
    {
      name: "a worker reads its own clocks before the shared time",
      config: "Pauses",
      violates: "NeverFast",
      edits: [['"latest", "steps", "offset", "clocks",', '"steps", "offset", "clocks", "latest",']],
    },
    {
      name: "the tick has one bit",
      config: "Steps",
      violates: "NeverBack",
      edits: [["LowBits(time) == time", "LowBits(time) == time % 2"]],
    },
    {
      name: "only the monotonic clock counts",
      config: "Steps",
      violates: "NeverSlow",
      edits: [["Max(m.latest, Max(ByWall(m), ByMonotonic(m)))", "Max(m.latest, ByMonotonic(m))"]],
    },
  ],
  // `deno task conform clock` ties it to the code.
  unreplayed: [
    ...["Now", "Latest", "LoadTick", "LoadLatest", "LoadSteps", "LoadSharedOffset", "ReadClocks"],
    ...["LoadOffset", "SwapOffset", "LoadSum", "SwapSum", "SwapLatest"],
    ...["SwapTick", "Pass", "StepForward", "StepBack"],
  ],
} satisfies Plan;
