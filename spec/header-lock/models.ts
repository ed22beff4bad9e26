import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "HeaderLock",
  models: [
    { config: "Three", coverage: false },
    { config: "Two", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Replay", behaviours: { cover: "transitions" } },
    { config: "ReplayFaults", behaviours: { cover: "transitions" } },
    { config: "ReplaySteal", behaviours: { cover: "pairs" } },
    { config: "Deep", deep: true },
    { config: "DeepFaults", deep: true },
    { config: "DeepLiveness", deep: true },
  ],
  broken: [
    {
      name: "a writer does not look again after it has drained",
      config: "Replay",
      violates: "WriterIsAlone",
      edits: [["/\\ IF header.holder = w\n", "/\\ IF TRUE\n"]],
    },
    {
      name: "the version is not masked",
      config: "Replay",
      violates: "Bounded",
      edits: [["(h.version + 1) % Versions", "h.version + 1"]],
    },
    {
      name: "a reader ignores the deleted flag",
      config: "Two",
      violates: "DeletedIsNeverEntered",
      edits: [['CASE header.deleted -> Go(w, "unpin")', 'CASE FALSE -> Go(w, "unpin")']],
    },
    {
      name: "an update trusts the version alone",
      config: "Replay",
      violates: "NoLostUpdate",
      edits: [[" /\\ ~basis[w].wrapped", ""]],
    },
    {
      name: "a writer that gives up keeps the header",
      config: "Two",
      violates: "NothingIsLeft",
      edits: [['reading /\\ Go(w, "load own")', 'reading /\\ Step(w, "idle")']],
    },
    {
      name: "a steal wakes nobody",
      config: "ReplaySteal",
      violates: "NoLostWakeUp",
      edits: [["IF Seen(w).sleepers THEN", "IF FALSE THEN"]],
    },
    {
      name: "a sleep has no time slice",
      config: "Liveness",
      violates: "SleepersWake",
      edits: [["(deaths > 0 /\\ header # Seen(w))", "FALSE"]],
    },
    {
      name: "new readers overtake a writer that is draining",
      config: "Liveness",
      violates: "WriterGetsIn",
      constants: { Deaths: "0" },
      edits: [[
        "[] header.open -> GoWith",
        '[] header.open /\\ ~Is(header.holder, "drain") -> GoWith',
      ]],
    },
  ],
} satisfies Plan;
