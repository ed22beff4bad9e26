import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Models",
  models: [
    { config: "Three", coverage: false },
    { config: "Crashes", coverage: false },
    { config: "Wraps", coverage: false },
    { config: "Lifetimes", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Others" },
    { config: "Replay", behaviours: { cover: "actions", walks: 80 } },
    { config: "DeepThree", deep: true },
    { config: "DeepLifetimes", deep: true },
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
      config: "Wraps",
      violates: "GetsLatestOrNothing",
      edits: [["table.reshapes + 1)", "(table.reshapes + 1) % 2)"]],
    },
    {
      name: "an insert does not look for its key",
      config: "Replay",
      violates: "OneCopy",
      edits: [["LET old == Locate(Key(w))", "LET old == None"]],
    },
    {
      name: "an entry is linked before its victim is unlinked",
      config: "Replay",
      violates: "WithinLimits",
      edits: [[
        "Unlink(victim, Nothing, FALSE), Link(w)",
        "Link(w), Unlink(victim, Nothing, FALSE)",
      ]],
    },
    {
      name: "recovery drops the journal",
      config: "Replay",
      violates: "CountsAreBounded",
      edits: [['If(s.journal # <<>>, <<"commit">>)', "<<>>"]],
    },
    {
      name: "recovery forgets the fresh record",
      config: "Replay",
      violates: "NothingLeaks",
      edits: [["s.fresh # None /\\ ~willPublish", "FALSE"]],
    },
    {
      name: "a load is stored without a look at its ticket",
      config: "Wraps",
      violates: "OneLoad",
      edits: [[" /\\ record[load].ticket = call.ticket", ""]],
    },
    {
      name: "a fetch waits for the sweep of an orphan",
      config: "Liveness",
      violates: "NobodyHangs",
      edits: [["IF record[LoadOf(Key(w))].loader \\in orphans.flagged", "IF FALSE"]],
    },
    {
      name: "an eviction does not give its bytes back",
      config: "Liveness",
      violates: "EvictionMakesProgress",
      edits: [["usage.bytes + Size(fresh) - Size(old)", "usage.bytes + Size(fresh)"]],
    },
    {
      name: "a ticket has one bit",
      config: "Wraps",
      violates: "OneLoad",
      edits: [["{usage.ticket + n :", "{1 + (usage.ticket % 2) :"]],
    },
    {
      name: "the count of flags has one bit",
      config: "Wraps",
      violates: "OneLoad",
      edits: [["!.count = @ + 1", "!.count = (@ + 1) % 2"]],
    },
    {
      name: "a walk trusts a group across a split",
      config: "Wraps",
      violates: "WalksOnce",
      edits: [["IF table.reshapes = me[w].reshapes", "IF TRUE"]],
    },
    {
      name: "a reader goes by the last time that anyone has read",
      config: "Lifetimes",
      violates: "NeverServedLate",
      edits: [["clock'.seen < EndWithin", "clock.seen < EndWithin"]],
    },
    {
      name: "a writer does not read the time before the latch",
      config: "Lifetimes",
      violates: "LifetimeIsWhole",
      edits: [[" /\\ now >= m.began", ""]],
    },
    {
      name: "an update is stored over whatever the key has",
      config: "Lifetimes",
      violates: "UpdatesAreAtomic",
      edits: [["=> Served(w) = me[w].old", "=> TRUE"]],
    },
  ],
  // `deno task conform` takes these.
  unreplayed: [
    ...["CheckTime", "Tick", "ReadClock", "Expire", "EndTidy", "SetTtl", "Pin", "Unpin"],
    ...["LoadTwin", "CheckNewer", "DropLoad", "ChooseGroup", "FollowChain", "RecheckGroup"],
    ...["Prefetch", "PassLatch", "TimeOut"],
  ],
} satisfies Plan;
