import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "HeaderLock",
  models: [
    { config: "Crossed", coverage: false },
    { config: "Three", coverage: false },
    { config: "Two", coverage: false },
    { config: "Versions", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "LivenessFaults", coverage: false },
    { config: "Replay", behaviours: { cover: "transitions" } },
    { config: "ReplayFaults", behaviours: { cover: "transitions" } },
    { config: "ReplaySteal", behaviours: { cover: "pairs" } },
    { config: "ReplayNested", behaviours: { cover: "pairs" } },
    { config: "DeepFaults", deep: true },
    { config: "DeepReaders", deep: true },
  ],
  broken: [
    {
      name: "a writer does not look again after its scan",
      config: "Replay",
      violates: "WriterIsAlone",
      edits: [["CASE Header(w).holder # w ->", "CASE FALSE ->"]],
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
      edits: [['CASE Header(w).deleted -> Go(w, "unpin")', 'CASE FALSE -> Go(w, "unpin")']],
    },
    {
      name: "an update trusts the version alone",
      config: "Replay",
      violates: "NoLostUpdate",
      edits: [[" /\\ ~basis[w].wrapped", ""]],
    },
    {
      name: "an update compares three bits of the version",
      config: "Versions",
      violates: "NoLostUpdate",
      edits: [[
        "Header(w).version = basis[w].version",
        "Header(w).version % 8 = basis[w].version % 8",
      ]],
    },
    {
      name: "a try takes a header that is held",
      config: "Two",
      violates: "WriterIsAlone",
      edits: [[
        "Header(w).holder # Nobody -> Idle",
        'Header(w).holder # Nobody -> [At(kind, "take") EXCEPT !.seen = Header(w)]',
      ]],
    },
    {
      name: "a writer that gives up keeps the header",
      config: "Two",
      violates: "NothingIsLeft",
      edits: [['"drain") /\\ Go(w, "load own")', '"drain") /\\ Step(w, "idle")']],
    },
    {
      name: "a steal wakes nobody",
      config: "ReplaySteal",
      violates: "NoLostWakeUp",
      edits: [["IF Seen(w).sleepers THEN NotifyThen", "IF FALSE THEN NotifyThen"]],
    },
    {
      name: "a sleep has no time slice",
      config: "LivenessFaults",
      violates: "SleepersWake",
      edits: [["(deaths > 0 /\\ Header(w) # Seen(w))", "FALSE"]],
    },
    {
      name: "plain readers pass a waiting writer",
      config: "Liveness",
      violates: "WriterGetsIn",
      edits: [["PassesWaiting(w) == Outer[w] # Nobody", "PassesWaiting(w) == TRUE"]],
    },
    {
      name: "nested reads wait behind a waiting writer",
      config: "Crossed",
      violates: "NoStall",
      edits: [["PassesWaiting(w) == Outer[w] # Nobody", "PassesWaiting(w) == FALSE"]],
    },
    {
      name: "a writer stands aside and wakes nobody",
      config: "ReplayNested",
      violates: "NestedCallsPass",
      edits: [["IF Seen(w).sleepers THEN [draining", "IF FALSE THEN [draining"]],
    },
  ],
} satisfies Plan;
