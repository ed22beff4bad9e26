import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Counter",
  models: [{ config: "Three", behaviours: { cover: "pairs", walks: 20 } }],
  broken: [
    {
      name: "an update does not seal the counter",
      config: "Three",
      violates: "Linearizable",
      edits: [['op = "update" -> "load to seal"', 'op = "update" -> "read"']],
    },
    {
      name: "an addition does not look at the seal",
      config: "Three",
      violates: "Linearizable",
      edits: [["~record[r].isSealed /\\ record[r].added", "record[r].added"]],
    },
    {
      name: "a sealed counter is left for its sealer to replace",
      config: "Three",
      violates: "NobodyWaits",
      edits: [['THEN Goto(w, "read") ELSE', "THEN FALSE ELSE"]],
    },
  ],
} satisfies Plan;
