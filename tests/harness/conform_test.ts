// The parts of `deno task conform`, on a tiny spec and on traces that it must reject.
import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import process from "node:process";
import { Memory } from "../../src/base/memory/memory.ts";
import { actionsOf } from "../../tools/conform/actions.ts";
import { Judge } from "../../tools/conform/judge.ts";
import { findJar, findJava } from "../../tools/spec/toolchain.ts";
import { needing } from "./needs.ts";
import { tla } from "./tla.ts";
import { recordTrace, stay, type Subject } from "./traces.ts";

const tlc = await findJar({ ...process.env, CI: "1" })
  .then((jar) => ({ jar, java: findJava(process.env) })).catch(() => undefined);
const withTlc = needing("Deno, Java and TLC", tlc !== undefined && "Deno" in globalThis);

const files = new Map([[
  "Counter.tla",
  `---- MODULE Counter ----
EXTENDS Naturals
CONSTANT Most
VARIABLE n
vars == <<n>>
Init == n = 0
Raise(by) == n < Most /\\ n' = n + by  \\* Jump(1) is no action.
Reset == n = Most /\\ n' = 0
Change == \\E by \\in {1, 2} : Raise(by)
Next == \\/ Change
        \\/ Reset
Bounded == n <= Most
====`,
]]);

/** A trace, from each step's actions and the `n` that follows it. */
function trace(...steps) {
  return [[[], 0], ...steps].map(([actions, n]) => {
    return { actions: [actions].flat(), facts: [["n", `${n}`]], notes: [`n is now ${n}`] };
  });
}

/** Why the last of these traces is rejected. */
async function rejection(...traces) {
  const rules = { files, parent: "Counter", constants: { Most: 2 }, config: "INVARIANT Bounded" };
  const judge = new Judge(tlc, rules), { rejection } = await judge.judge(traces);
  assertEquals([rejection.trace, rejection.step], [traces.length - 1, traces.at(-1).length - 1]);
  return await judge.explain(traces.at(-1), rejection);
}

describe("the judge of traces", () => {
  const either = ["Raise(2)", "Raise(1)"];
  const sound = trace([either, 1], [stay("n = 1"), 1], ["Raise(1)", 2], ["Reset", 0]);

  withTlc("rejects a wrong value in the last step, after a trace that it accepts", async () => {
    const why = await rejection(sound, trace(["Raise(1)", 1], ["Raise(1)", 1]));
    assertMatch(why, /2\. Raise\(1\)\n +n is now 1\nn is 1 in the code, but 2 in the spec/);
  });

  withTlc("rejects a step that is not enabled, and shows the state before it", async () => {
    assertMatch(await rejection(trace(["Raise(1)", 1], ["Reset", 0])), /cannot take[^]*n = 1$/);
  });

  withTlc("rejects a trace that the spec allows and its invariant does not", async () => {
    const why = await rejection(trace(["Raise(1)", 1], ["Raise(2)", 3]));
    assertMatch(why, /Invariant Bounded is violated[^]*n = 3$/);
  });

  it("finds the actions of Next, through quantifiers and definitions", () => {
    assertEquals([...actionsOf(files, "Counter")], ["Raise", "Reset"]);
  });
});

describe("a recorded trace", () => {
  const subject = (end) => ({
    record(run, trace) {
      const memory = new Memory(new SharedArrayBuffer(4));
      trace.observe(() => ({ n: memory.load(0) }));
      run.onAccess = ({ worker }) => trace.step(`Raise(${worker})`);
      for (const name of ["1", "2", "3"]) {
        run.worker(name, () => {}).enqueue("add", () => [memory.add(0, 1), memory.add(0, 1)]);
      }
      end(run, trace);
    },
  } as Subject);

  it("depends on its seed alone", () => {
    const played = subject((_, trace) => trace.play({ stops: 1 }));
    const order = (seed) => recordTrace(played, seed).map(({ actions }) => actions).join();
    assertEquals(order(1), order(1));
    assertEquals(new Set([1, 2, 3, 4].map(order)).size > 1, true);
  });

  it("fails if a worker is left in a call", () => {
    const halted = subject((run) => run.workers[0].step());
    assertThrows(() => recordTrace(halted, 1), Error, "unfinished: 1 is in a call");
  });

  it("holds only values that TLC has", () => {
    const value = { set: new Set([2, -1]), map: new Map([["a", [true]]]) };
    assertEquals(tla(value), '[set |-> {-1, 2}, map |-> ("a" :> <<TRUE>>)]');
    for (const wrong of [2 ** 31, 0.5, undefined]) assertThrows(() => tla(wrong), RangeError);
  });
});
