import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Counter",
  models: [{ config: "Two", behaviours: { cover: "pairs", walks: 10 } }, {
    config: "Three",
    coverage: false,
  }],
  broken: [
    {
      name: "an update does not seal the counter",
      config: "Two",
      violates: "Linearizable",
      edits: [['op = "update" -> "load to seal"', 'op = "update" -> "read"']],
    },
    {
      name: "an addition does not look at the seal",
      config: "Two",
      violates: "Linearizable",
      edits: [["~record[r].isSealed /\\ record[r].added", "record[r].added"]],
    },
    {
      name: "an addition overflows the count's bits",
      config: "Two",
      violates: "Linearizable",
      edits: [[" /\\ record[r].added < MaxAdded", ""]],
    },
    {
      name: "a sealed counter is left for its sealer to replace",
      config: "Two",
      violates: "NobodyWaits",
      edits: [['THEN Goto(w, "read") ELSE', "THEN FALSE ELSE"]],
    },
  ],
} satisfies Plan;
