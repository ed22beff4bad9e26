import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Block",
  models: [
    { config: "Safety", coverage: false },
    { config: "Lives", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Replay", behaviours: { cover: "transitions" } },
    { config: "Deep", deep: true },
  ],
  broken: [
    {
      name: "Oak's add, then subtract",
      spec: "Oak",
      config: "Oak",
      violates: "NoOverlap",
      keepAs: "Oak",
    },
    {
      name: "the size is left out of the check",
      config: "Safety",
      violates: "Bounded",
      edits: [["/\\ cursor.used + size <= Capacity", "/\\ cursor.used <= Capacity"]],
    },
    {
      name: "a store in place of the swap",
      config: "Safety",
      violates: "Monotonic",
      edits: [["call[w].size # Whole /\\ Unmoved(w)", "call[w].size # Whole"]],
    },
    {
      name: "the swap ignores the generation",
      config: "Safety",
      violates: "NoStaleGrant",
      edits: [[
        "[generation |-> known[w], used |-> call[w].seen]",
        "[cursor EXCEPT !.used = call[w].seen]",
      ]],
    },
    {
      name: "the swap compares three bits of the generation",
      config: "Lives",
      violates: "NoStaleGrant",
      edits: [[
        "cursor = [generation |-> known[w], used |-> call[w].seen]",
        "cursor.generation % 8 = known[w] % 8 /\\ cursor.used = call[w].seen",
      ]],
    },
    {
      name: "a lost swap is a refusal",
      config: "Safety",
      violates: "FitIsGranted",
      edits: [['Call("retry", @.size, 0)', 'Call("refused", @.size, 0)']],
    },
    {
      name: "a lost swap is tried again without a load",
      config: "Liveness",
      violates: "CallsReturn",
      edits: [['Call("retry", @.size, 0)', "@"]],
    },
  ],
} satisfies Plan;
