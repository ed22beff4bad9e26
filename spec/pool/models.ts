import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Pool",
  models: [
    { config: "Safety", coverage: false },
    { config: "Lives", coverage: false },
    { config: "Departures", coverage: false },
    { config: "Three", coverage: false, behaviours: { cover: "actions", walks: 40 } },
    { config: "Liveness", behaviours: { cover: "pairs" } },
    { config: "DeepCalls", deep: true },
    { config: "DeepThree", deep: true },
  ],
  broken: [
    {
      name: "a block goes back without being recycled",
      config: "Safety",
      violates: "OneHolder",
      constants: { Departures: "0" },
      edits: [['<< Write("recycle", b, 0),', "<<"]],
    },
    {
      name: "a slot's new owner takes before it sweeps",
      config: "Safety",
      violates: "HolderKeeps",
      edits: [["IF ~IsSweepDue THEN", "IF ~IsSweepDue \\/ flag[w] THEN"]],
    },
    {
      name: "no latch",
      config: "Safety",
      violates: "NoAba",
      constants: { Departures: "0", BlockCount: "3" },
      edits: [
        ["left.calls > 0 /\\ latch = 0", "left.calls > 0"],
        // Judged only at rest, so that a change that is half made is not what fails.
        ["NoAba == LET", 'NoAba == (\\A w \\in Workers : IsAt(w, "idle")) => LET'],
      ],
    },
    {
      name: "recovery does not undo",
      config: "Safety",
      violates: "NoneLost",
      edits: [['IsAt(w, "dead") /\\ self[w].seen = Len(journal[w])', 'IsAt(w, "dead")']],
    },
    {
      name: "a second release is accepted",
      config: "Safety",
      violates: "Bounded",
      constants: { Departures: "0" },
      edits: [["OTHER -> IsCurrent(call.grant)", "OTHER -> TRUE"]],
    },
    {
      name: "a release does not adopt first",
      config: "Safety",
      violates: "NoLeak",
      constants: { Calls: "2", Departures: "1" },
      edits: [
        ["PassWrites(w, grant, 0) \\o", ""],
        // Judged only with the latch free, so that it takes a death to leak the block.
        ['IsAt(holder, "idle") =>', 'latch = 0 /\\ IsAt(holder, "idle") =>'],
      ],
    },
    {
      name: "a call compares one bit of the generation",
      config: "Lives",
      violates: "HolderKeeps",
      edits: [[
        "OTHER -> IsCurrent(call.grant)",
        "OTHER -> (generation[grants[call.grant].block] - grants[call.grant].generation) % 2 = 0",
      ]],
    },
    {
      name: "departures are counted in two bits",
      config: "Departures",
      violates: "NoLeak",
      edits: [["IsSweepDue == departed # swept", "IsSweepDue == departed % 4 # swept % 4"]],
    },
    {
      name: "recovery leaves the latch held",
      config: "Liveness",
      violates: "AllComeToRest",
      constants: { Departures: "1" },
      edits: [["IF latch = w THEN 0 ELSE latch", "latch"]],
    },
  ],
} satisfies Plan;
