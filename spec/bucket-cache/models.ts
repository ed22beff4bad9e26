import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Models",
  models: [
    { config: "Three", coverage: false },
    { config: "Crashes", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Replay", behaviours: { cover: "actions", walks: 80 } },
    { config: "DeepThree", deep: true },
    { config: "DeepPairs", deep: true },
    { config: "DeepLiveness", deep: true },
  ],
  broken: [
    {
      name: "a reader leaves its epoch before it takes the lease",
      config: "Replay",
      violates: "PinnedIsNeverReused",
      edits: [['<<"lease", "leave">>', '<<"leave", "lease">>']],
    },
    {
      name: "a miss is trusted across a split",
      config: "Replay",
      violates: "GetsLatestOrNothing",
      edits: [["IF table.reshapes # me[w].reshapes", "IF FALSE"]],
    },
    {
      name: "the count of reshapes has one bit",
      config: "Replay",
      violates: "GetsLatestOrNothing",
      edits: [["table.reshapes + 1)", "(table.reshapes + 1) % 2)"]],
    },
    {
      name: "an insert does not look for its key",
      config: "Replay",
      violates: "OneCopy",
      edits: [["old == Locate(Key(w))", "old == None"]],
    },
    {
      name: "an entry is linked before its victim is unlinked",
      config: "Replay",
      violates: "WithinLimits",
      edits: [["Unlink(victim, FALSE), Link(w)", "Link(w), Unlink(victim, FALSE)"]],
    },
    {
      name: "recovery drops the journal",
      config: "Replay",
      violates: "CountsAreBounded",
      edits: [['IF slot[w].journal = <<>> THEN <<>> ELSE <<"commit">>', "<<>>"]],
    },
    {
      name: "recovery forgets the fresh record",
      config: "Replay",
      violates: "NothingLeaks",
      edits: [["NotWaitingFor(w, WithoutFresh(w))", "NotWaitingFor(w, record)"]],
    },
    {
      name: "a load is stored without a look at its ticket",
      config: "Replay",
      violates: "OneLoad",
      edits: [["=> Locate(Key(w)) = me[w].ticket", "=> TRUE"]],
    },
    {
      name: "a fetch waits for the sweep of an orphan",
      config: "Liveness",
      violates: "NobodyHangs",
      edits: [["r = None \\/ (IsLoad(r) /\\ record[r].loader \\in orphans.flagged)", "r = None"]],
    },
    {
      name: "an eviction does not give its bytes back",
      config: "Liveness",
      violates: "EvictionMakesProgress",
      edits: [["usage.bytes + Size(fresh) - Size(old)", "usage.bytes + Size(fresh)"]],
    },
  ],
} satisfies Plan;
