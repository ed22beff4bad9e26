import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs } from "../../../../mod.ts";
import { EXCEPTIONS, rewinder } from "../../../faults/support.ts";
import { everyException, statesOf } from "../../../harness/mod.ts";
import { attacher, KEY, STARTS, type Structure, SUBJECTS } from "./calls.ts";

const IMPATIENT = { lockTimeoutMs: 0 };
const SCENES: [start: keyof typeof STARTS, call: string][] = [
  ["absent", "increment"],
  ["plain", "increment"],
  ["counter", "increment"],
  ["counter", "leap"],
  ["counter", "update"],
  ["counter", "discard"],
  ["counter", "touch"],
  ["counter", "write"],
  ["absent", "setIfAbsent"],
];

/** The key has one of these values, nothing has leaked, and it counts on from there. */
function checkWhole(structure: Structure, whole: (number | undefined)[]): void {
  const value = structure.get(KEY);
  assert(whole.includes(value), `${value} is neither the old value nor the new.`);
  structure.verify();
  const sums = [structure.increment(KEY), structure.increment(KEY)];
  assertEquals(sums, [(value ?? 0) + 1, (value ?? 0) + 2]);
}

for (const [name, { create, calls }] of Object.entries(SUBJECTS)) {
  describe(`a call on the counter of a ${name}`, () => {
    for (const [start, call] of SCENES.filter(([, call]) => call in calls)) {
      const before = start === "absent" ? undefined : 2;
      const [[after]] = calls[call].outcome([before, false]);
      const prepare = () => {
        const structure = create(codecs.number);
        STARTS[start](structure);
        return { structure, attach: attacher(structure), buffer: structure.handle.buffer };
      };

      it(`is whole or undone after a death at any step: ${call}, from ${start}`, () => {
        const { attach, buffer } = prepare();
        const victim = attach({ owner: "victim" });
        const states = statesOf(buffer, () => calls[call].perform(victim as never));
        for (const state of states) {
          new Uint8Array(buffer).set(state);
          const survivor = attach(IMPATIENT);
          const { interrupted } = survivor.recover("victim");
          if (call !== "write") assertEquals(interrupted, []);
          checkWhole(survivor, [before, after]);
        }
      });

      it(`is whole or undone after an exception at any step: ${call}, from ${start}`, () => {
        const { attach, buffer } = prepare();
        const rewind = rewinder(buffer);
        everyException(EXCEPTIONS, (strike) => {
          rewind();
          const victim = attach(IMPATIENT);
          const hasReturned = strike(() => calls[call].perform(victim as never));
          checkWhole(victim, hasReturned ? [after] : [before, after]);
        });
      });
    }
  });

  describe(`a death in an increment in place, on a ${name}`, () => {
    it("holds nobody up, even before it is recovered", () => {
      const structure = create(codecs.number);
      const attach = attacher(structure);
      const { buffer } = structure.handle;
      STARTS.counter(structure);
      const victim = attach();
      for (const state of statesOf(buffer, () => victim.increment(KEY))) {
        new Uint8Array(buffer).set(state);
        const survivor = attach(IMPATIENT);
        const sum = survivor.increment(KEY);
        assert(sum === 3 || sum === 4);
        assertEquals(survivor.update(KEY, (value) => 2 * value!), 2 * sum);
      }
    });
  });
}
