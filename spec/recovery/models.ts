import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Adoption",
  models: [
    { config: "Safety", coverage: false },
    { config: "Liveness", coverage: false },
    { config: "Replay", behaviours: { cover: "pairs", walks: 40 } },
    { config: "Places", spec: "Claims", behaviours: { cover: "pairs", walks: 20 } },
    { config: "Probes", spec: "Probe" },
  ],
  // Probe's: they are steps of the engine's own waiters, which the scheduler does not run.
  unreplayed: [
    ...["TakeEntry", "AddWaiter", "CountWaiter", "Stop", "Destroy", "SeeEnded", "BeginProbe"],
    ...["Wake", "Vacate", "EndProbe"],
  ],
  broken: [
    {
      name: "a proof comes early: a waiter is counted before it is there",
      config: "Probes",
      spec: "Probe",
      violates: "NeverEarly",
      edits: [['/\\ tenant[t].at = "added"', "/\\ Runs(t) /\\ entry.waiters < Waiters"]],
    },
    {
      name: "an entry is used again under a probe",
      config: "Probes",
      spec: "Probe",
      violates: "NeverMissed",
      edits: [[" /\\ entry.probes = 0", ""]],
    },
    {
      name: "a slot is taken without a swap",
      config: "Places",
      spec: "Claims",
      violates: "OwnPlace",
      edits: [["IF claim[self[w].slot] = self[w].seen", "IF TRUE"]],
    },
    {
      name: "a name is checked only before its slot is taken",
      config: "Places",
      spec: "Claims",
      violates: "UniqueNames",
      edits: [['IF isFound THEN "yield" ELSE "owner"', '"owner"']],
    },
    {
      name: "a claim's generation has one bit, so a proof reaches a successor in the slot",
      config: "Safety",
      violates: "OnlyTheDead",
      constants: { Generations: "2" },
    },
    {
      name: "a dead adopter is replaced without a swap",
      config: "Safety",
      violates: "OneCleaner",
      edits: [["IF life = self[w].life THEN", "IF TRUE THEN"]],
    },
    {
      name: "open values are released before anybody is told",
      config: "Safety",
      violates: "LockedUntilTold",
      edits: [['IF w \\in Listeners THEN "tell"', 'IF w \\in Listeners THEN "release"']],
    },
    {
      name: "a slot is claimed before its life is known",
      config: "Liveness",
      violates: "ComesBack",
      edits: [['!.kind = "reserved", !.who = w', '!.kind = "named"']],
    },
  ],
} satisfies Plan;
