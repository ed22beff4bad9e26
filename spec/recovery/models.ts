import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Adoption",
  models: [{ config: "Probes", spec: "Probe" }, { config: "Safety" }, { config: "Liveness" }],
  // No behaviour is kept: tests/base/recovery puts a death at every step of the code instead.
  unreplayed: [
    ...["TakeEntry", "AddWaiter", "CountWaiter", "Stop", "Destroy", "SeeEnded", "BeginProbe"],
    ...["Wake", "Vacate", "EndProbe", "Die", "Claim", "Reserve", "StoreLife", "Name", "Work"],
    ...["Close", "LoadClaim", "FreeReserved", "LoadLife", "Prove", "Adopt", "SeizeOwn", "Clean"],
    ...["Tell", "ReleaseOpen", "Free", "Unseize", "HandBack", "Seize", "Recover", "ReleaseSeized"],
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
      name: "a proof reaches a successor in the slot",
      config: "Safety",
      violates: "OnlyTheDead",
      edits: [["/\\ IF claim = self[w].claim THEN", '/\\ IF claim.kind = "named" THEN']],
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
      edits: [['!.kind = "reserved", !.who = w', '!.kind = "named", !.who = w']],
    },
  ],
} satisfies Plan;
