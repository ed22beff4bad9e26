import type { Plan } from "../../tools/spec/plan.ts";

export default {
  spec: "Lifecycle",
  models: [{ config: "Safety", coverage: false }, { config: "Liveness" }],
  broken: [
    {
      name: "an opener trusts a file that was removed while it waited",
      config: "Safety",
      violates: "OneStructure",
      edits: [['IF IsLinked(p) THEN "look" ELSE "retry"', '"look"']],
    },
    {
      name: "a leaver removes whichever file has the name",
      config: "Safety",
      violates: "OneStructure",
      edits: [['= {} /\\ IsLinked(p) THEN "remove"', '= {} THEN "remove"']],
    },
    {
      name: "an opener joins any file that is not empty",
      config: "Safety",
      violates: "OnlyWhole",
      edits: [['ELSE "discard")', 'ELSE "join")']],
    },
    {
      name: "an opener joins a whole file that has no member",
      config: "Safety",
      violates: "StartsEmpty",
      edits: [[
        'IF Others(p, members) # {} THEN "join"',
        'IF content[file[p]] = "whole" THEN "join"',
      ]],
    },
    {
      name: "the last member empties a file that an exiting process still has mapped",
      config: "Safety",
      violates: "StaysBacked",
      edits: [["IF \\E q \\in mapped :", "IF \\E q \\in members :"]],
    },
    {
      name: "a leaver does not wait for the gate",
      config: "Safety",
      violates: "NothingLeft",
      edits: [[
        'pc[p] = "close" /\\',
        '(pc[p] = "close" \\/ (pc[p] = "reenter" /\\ Others(p, gate) # {})) /\\',
      ]],
    },
    {
      name: "the gate is a lock that a death does not drop",
      config: "Liveness",
      violates: "Finishes",
      edits: [[
        `deaths + 1 /\\ Drop(p, "idle")`,
        `deaths + 1 /\\ Goto(p, "idle") /\\ UNCHANGED <<gate, members, mapped, late, file>>`,
      ]],
    },
  ],
  // The steps are system calls, which the simulation cannot hold. tests/sharing/processes stops and
  // kills real processes at them instead.
  unreplayed: [
    ...["Start", "OpenFile", "EnterGate", "CheckLink", "LookForMembers", "Discard", "Retry"],
    ...["Reserve", "Format", "FailToCreate", "Join", "LeaveGate"],
    ...["Unmap", "Resign", "Sweep", "ReenterGate", "CheckLast", "Remove", "CloseFile", "Die"],
  ],
} satisfies Plan;
