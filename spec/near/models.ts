import type { Broken, Plan } from "../../tools/spec/plan.ts";

function stale(name: string, find: string, replacement: string): Broken {
  return { name, config: "Wraps", violates: "NeverStale", edits: [[find, replacement]] };
}

export default {
  spec: "Near",
  models: [
    { config: "Replay", behaviours: { cover: "pairs", walks: 10 } },
    { config: "Wraps", coverage: false },
    { config: "Eras", coverage: false },
  ],
  broken: [
    {
      name: "a version changes only after the commit",
      config: "Wraps",
      violates: "NeverStale",
      edits: [
        ["version' = IF IsOdd(version) THEN version ELSE version + 1", "version' = version"],
        ["Closed == IF IsOdd(version) THEN (version + 1)", "Closed == IF TRUE THEN (version + 2)"],
        ["IF version' = LastVersion THEN", "IF version' = LastVersion - 1 THEN"],
      ],
    },
    stale(
      "an eviction or a clear leaves the version",
      'watched THEN "open"',
      'watched /\\ op # "remove" THEN "open"',
    ),
    stale("a version wraps unseen", "era' = era + 1", "era' = era"),
    { ...stale("the era has one bit", "era' = era + 1", "era' = (era + 1) % 2"), config: "Eras" },
    stale("a value is kept from a retired entry", "found.entry \\in retired \\/ ", ""),
    stale(
      "a request is lost to the alert under way",
      'IF requests = "alerting" THEN',
      "IF TRUE THEN",
    ),
    stale(
      "a writer that dies while alerting takes the request along",
      `requests' = "alerting"`,
      `requests' = "none"`,
    ),
    {
      name: "a reader waits for the latch",
      config: "Replay",
      violates: "ReaderNeverWaits",
      edits: [['IsAt("watch") /\\', 'IsAt("watch") /\\ At("idle") /\\']],
    },
  ],
} satisfies Plan;
