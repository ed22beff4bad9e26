// Real stack overflows. They come at calls that touch no memory too, which the harness cannot reach.
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, SkipListMap } from "../../mod.ts";

const PADDINGS = [0, 1, 2, 3, 5, 8];
/** A sweep has left the stack's end behind once this many calls in a row have returned. */
const CLEAR_RUN = 20;

/** Calls `body` with a few more words on the stack, so that it overflows at another place. */
function padded(words: number, body: () => void): void {
  Reflect.apply(() => body(), undefined, new Array(words).fill(0));
}

/** Makes a call at each depth, from the stack's very end upwards. Returns how many overflowed. */
function sweep(call: (turn: number) => void): number {
  const errors: Error[] = [];
  let turn = 0;
  let run = 0;
  (function descend() {
    try {
      descend();
    } catch { /* This is the end of the stack. */ }
    if (run === CLEAR_RUN) return;
    try {
      call(turn++);
      run++;
    } catch (error) {
      errors[errors.length] = error;
      run = 0;
    }
  })();
  assertEquals(errors.filter((error) => !/call stack/i.test(error.message)), []);
  return errors.length;
}

for (const Structure of [SkipListMap, BucketCache]) {
  describe(`a ${Structure.name} whose worker overflows its stack`, () => {
    /** The other attachment waits for nothing, so it finds any lock that is left. */
    function check(structure): void {
      structure.set("after", 1);
      const other = Structure.attach(structure.handle, { lockTimeoutMs: 0 });
      other.verify();
      for (const [key, value] of other) other.set(key, value);
      other.clear();
      assertEquals([other.size, other.stats().pinnedBy ?? []], [0, []]);
      assert(other.stats().usedBytes < 16 * 1024, "Memory is still held.");
      other.close();
    }

    it("is whole after a recursion that sets a key at each level", () => {
      const structure = Structure.create({ capacity: 2 ** 22 });
      const descend = (level) => {
        structure.set(`key ${level % 500}`, level);
        descend(level + 1);
        return level;
      };
      for (const words of PADDINGS) {
        assertThrows(() => padded(words, () => descend(0)), RangeError);
        check(structure);
      }
    });

    it("is whole after calls of each kind at each depth", () => {
      const structure = Structure.create({ capacity: 2 ** 22 });
      const calls = [
        (key) => structure.set(key, "x".repeat(300)),
        (key) => structure.read("key 0", () => structure.set(key, 1)),
        (key) => structure.delete(key),
        (key) => structure.update?.(key, () => structure.get("key 0") ?? 0),
        (key) => structure.write?.(key, () => {}, { orInsert: 1 }),
        () => structure.keys().next(),
      ];
      for (const words of PADDINGS) {
        structure.set("key 0", 0);
        const call = (turn) => calls[(turn + words) % calls.length](`key ${1 + turn % 7}`);
        padded(words, () => assert(sweep(call) > 0));
        check(structure);
      }
      structure.close();
    });
  });
}
