// Narrow windows between two of a map's accesses, which few random schedules meet.
import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { inspect } from "node:util";
import { CapacityError, codecs, CorruptionError, SkipListMap } from "../../../../mod.ts";
import { LINE_WORDS } from "../../../../src/base/memory/region.ts";
import { PINS, TALLY } from "../../../../src/base/owners/slots.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import { countsWord, latchWord, recordWord } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { contend } from "../../../harness/contend.ts";
import { everySchedule, once, simulate } from "../../../harness/mod.ts";
import {
  amountOf,
  attachWorker,
  type Call,
  checkHistory,
  contentsOf,
  enqueue,
  POINTS,
  valueOf,
} from "../history.ts";
import { checkAtRest, levelsOf, refsOf } from "../inspect.ts";
import { mapAfter, SCENES } from "../scenes.ts";
import { tinyMap } from "../tiny.ts";

const PAIRS: [past: string, first: Call["kind"], second: Call["kind"]][] = [
  ["b", "set", "update"],
  ["b", "set", "delete"],
  ["b", "set", "write"],
  ["b", "first", "write"],
  ["", "upsert", "get"],
];

describe("two calls on one key of a map", () => {
  for (const [past, ...kinds] of PAIRS) {
    it(`are linearizable with two preemptions at its cells: ${kinds.join(" and ")}`, () => {
      everySchedule({ preemptions: 2 }, (run, play) => {
        const map = mapAfter(past, 8, false, { leafEntries: 4 }), before = contentsOf(map);
        const firstWord = 2 * coreOf(map).attachment.cells.heaps.reserveUnit;
        run.stops = ({ atomic, word }) => atomic && word >= firstWord;
        kinds.forEach((kind, i) =>
          enqueue(attachWorker(run, map, "ab"[i]), { kind, key: "b", amount: 256 << i })
        );
        play();
        checkHistory(run.history, before, map);
        checkAtRest(map);
      });
    });
  }
});

describe("a write in place", () => {
  it("does not stand aside over a set from inside a read, which has taken its header", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const map = mapAfter("b");
      const [reader, writer] = ["reader", "writer"].map((name) => attachWorker(run, map, name));
      let isInside = false;
      reader.enqueue("read, set", (map) =>
        map.read("b", () => {
          once(() => isInside = true);
          map.set("b", valueOf(256));
        }));
      reader.advance(() => isInside);
      enqueue(writer, { kind: "write", key: "b", amount: 512 });
      play();
      assertEquals(amountOf(map.get("b")), 768);
      checkAtRest(map);
    });
  });

  it("has no race with a reader that waited for the write before it", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const map = mapAfter("b"), before = contentsOf(map);
      const [reader, writer] = ["reader", "writer"].map((name) => attachWorker(run, map, name));
      enqueue(writer, { kind: "write", key: "b", amount: 256 });
      writer.runThrough({ kind: "swap" });
      enqueue(reader, { kind: "get", key: "b" });
      reader.runUntil({ kind: "wake" });
      writer.finish();
      enqueue(attachWorker(run, map, "next"), { kind: "write", key: "b", amount: 512 });
      play();
      checkHistory(run.history, before, map);
    });
  });
});

describe("a merge beside a compaction", () => {
  for (const [side, deleted, inserted] of [["left", "d", "a"], ["right", "b", "e"]]) {
    it(`of the leaf to its ${side} has no race`, () => {
      everySchedule({ preemptions: 1 }, (run, play) => {
        const map = mapAfter("bdfcCF"), before = contentsOf(map);
        const firstWord = 2 * coreOf(map).attachment.cells.heaps.reserveUnit;
        run.stops = ({ atomic, word }) => atomic && word >= firstWord;
        enqueue(attachWorker(run, map, "a"), { kind: "delete", key: deleted });
        enqueue(attachWorker(run, map, "b"), { kind: "set", key: inserted, amount: 256 });
        play();
        checkHistory(run.history, before, map);
        checkAtRest(map);
      });
    });
  }
});

describe("a set whose leaf and record were both replaced", () => {
  it("leaves alone the key that reuses the record's cell", () => {
    simulate({}, (run) => {
      const map = mapAfter("bd"), [[leaf]] = levelsOf(map), [old] = refsOf(map, leaf);
      const writer = attachWorker(run, map, "writer"), latch = latchWord(leaf);
      const firstPin = writer.call("look", (own) => coreOf(own).attachment.owner.base + PINS);
      enqueue(writer, { kind: "set", key: "b", amount: 256 });
      writer.runUntil({ kind: "swap", word: latch });
      map.set("e", valueOf(1)); // Splits the leaf.
      writer.runThrough({ kind: "load", word: latch });
      writer.runUntil({ kind: "load", word: latch });
      // The writer has left its epoch, so after this collection only its pin keeps the record.
      map.set("b", valueOf(2)).stats();
      writer.runThrough(({ kind, word, args }) =>
        kind === "store" && word === firstPin && args[1] === 0
      );
      map.stats();
      map.set("a", valueOf(3));
      assert(refsOf(map, levelsOf(map)[0][0]).includes(old), "The cell was not reused.");
      writer.finish();
      checkAtRest(map);
      assertEquals([...contentsOf(map)], [["a", 3], ["b", 256], ["d", "d".charCodeAt(0)], [
        "e",
        1,
      ]]);
    });
  });
});

/** A reference of 0 that is followed leads there. */
function checkNotInHeader({ word }): void {
  assert(word >= LINE_WORDS, "It has touched the region's header.");
}

describe("a call on a key that was deleted", () => {
  it("follows no missing reference", () => {
    for (const kind of POINTS) {
      simulate({}, (run) => {
        const worker = attachWorker(run, mapAfter("bdB", 8, false, { leafEntries: 4 }), "a");
        run.onAccess = checkNotInHeader;
        enqueue(worker, { kind, key: "b" });
        run.finish();
      });
    }
  });
});

type Numbers = SkipListMap<string, number>;

/** Returns what `look` has returned, over every interruption of it or of `change`. */
function everyLook(
  look: (map: Numbers) => unknown,
  change: (map: Numbers) => unknown,
): Set<unknown> {
  const seen = new Set<unknown>();
  everySchedule({ preemptions: 1 }, (run, play) => {
    const map = tinyMap({ capacity: 32 * 1024, values: codecs.number }, { slotCount: 4 });
    map.set("plain", 1).increment("counter");
    const attach = (owner: string) => SkipListMap.attach(map.handle, { owner });
    const calls = contend(run, attach, { look, change });
    run.onAccess = checkNotInHeader;
    play();
    seen.add(calls.look.result);
    checkAtRest(map);
  });
  return seen;
}

describe("a map, beside a change,", () => {
  const overwrite = (view) => view.setBytes(codecs.number.encode(2));
  const shown = (map: Numbers) => /plain. => (<.*>|\d)/.exec(inspect(map))?.[1];

  it("has a size that it had before or after", () => {
    assertEquals(everyLook((map) => map.size, (map) => map.delete("plain")), new Set([2, 1]));
  });

  it("gives a counter's sum from before or after", () => {
    const sums = everyLook((map) => map.get("counter"), (map) => map.increment("counter"));
    assertEquals(sums, new Set([1, 2]));
  });

  it("writes in place to a counter only if that is not deleted first", () => {
    const write = (map: Numbers) => map.write("counter", overwrite);
    assertEquals(everyLook(write, (map) => map.delete("counter")), new Set([true, false]));
  });

  it("gives its last value from before a write in place, or after", () => {
    const values = everyLook((map) => map.last()![1], (map) => map.write("plain", overwrite));
    assertEquals(values, new Set([1, 2]));
  });

  it("shows a value whole, or says that it is being written", () => {
    const texts = everyLook(shown, (map) => map.write("plain", overwrite));
    assertEquals(texts, new Set(["1", "2", "<being written>"]));
  });

  it("shows a value, or says that it has just changed", () => {
    const texts = everyLook(shown, (map) => map.delete("plain"));
    assertEquals(texts, new Set(["1", undefined, "<just changed>"]));
  });
});

describe("a scan that no longer trusts its leaf", () => {
  it("checks each entry with no race", () => {
    simulate({}, (run) => {
      const map = mapAfter("bd", 8, true), [[leaf]] = levelsOf(map);
      const [reader, writer] = ["reader", "writer"].map((name) => attachWorker(run, map, name));
      const seen: unknown[] = [];
      reader.enqueue("scan", (map) =>
        map.scan({}, (_, value) => {
          const amount = amountOf(value);
          once(() => seen.push(amount));
        }));
      reader.advance(() => seen.length > 0);
      writer.call("set, free", (map) => map.set("b", valueOf(1)).stats());
      reader.runThrough({ word: recordWord(leaf, 1) });
      writer.call("set", (map) => map.set("d", valueOf(2)));
      run.finish();
      assertEquals(seen, ["b".charCodeAt(0), 2]);
    });
  });
});

describe("a search for a nearest key that has to try again", () => {
  function searchBeside(script: (steps: { map; reader; leaf: number }) => void) {
    return simulate({}, (run) => {
      const map = mapAfter("d", 8, true, { leafEntries: 4, nearestTries: 9 });
      const reader = attachWorker(run, map, "reader"), [[leaf]] = levelsOf(map);
      const first = enqueue(reader, { kind: "first", key: "" });
      reader.runThrough({ word: countsWord(leaf) });
      map.set("c", valueOf(1));
      script({ map, reader, leaf });
      run.finish();
      checkAtRest(map);
      return first.result;
    });
  }

  it("holds its new candidate, and lets go of the old one", () => {
    const result = searchBeside(({ map, reader, leaf }) => {
      reader.runThrough({ word: recordWord(leaf, 1) });
      reader.runThrough({ word: recordWord(leaf, 1) });
      assert(map.write("d", () => {}));
      assertMatch(assertThrows(() => map.write("c", () => {})).message, /being read/);
    });
    assertEquals(result, [["c", 1]]);
  });

  it("does not return a value that was deleted before the key in front of it", () => {
    const result = searchBeside(({ map, reader, leaf }) => {
      map.set("d", valueOf(2));
      reader.runUntil({ word: recordWord(leaf, 1) });
      for (const key of "dc") map.delete(key);
    });
    assertEquals(result, []);
  });
});

describe("a map that finds no room", () => {
  for (const { name, past, call } of SCENES.filter(({ reshapes }) => reshapes !== undefined)) {
    it(`for any one node of ${name} stays whole`, () => {
      for (let failing = 1, count = Infinity; failing <= count; failing++) {
        simulate({}, (run) => {
          const map = mapAfter(past),
            before = contentsOf(map),
            worker = attachWorker(run, map, "a");
          count = 0;
          worker.call("refuse", (own) => {
            const { cells } = coreOf(own).attachment, allocate = cells.allocateForIndex.bind(cells);
            cells.allocateForIndex = (...args) => ++count === failing ? 0 : allocate(...args);
          });
          run.onAccess = checkNotInHeader;
          enqueue(worker, call);
          worker.finish();
          checkHistory(run.history, before, map);
          checkAtRest(map);
        });
      }
    });
  }

  it("for the head of a chain refuses the value", () => {
    const map = mapAfter("b"), { cells, memory } = coreOf(map).attachment, magic = memory.load(0);
    cells.allocateChainHead = () => 0;
    assertThrows(() => map.set("a", valueOf(1, 6000)), CapacityError);
    assertEquals(memory.load(0), magic);
    checkAtRest(map);
  });
});

describe("a map's verify", () => {
  it("finds a wrong size", () => {
    const map = mapAfter("b"), { memory, owner } = coreOf(map).attachment;
    memory.add(owner.base + TALLY, 1);
    assertThrows(() => map.verify(), CorruptionError, "its size is 2");
  });
});

describe("a map that is reset", () => {
  it("is empty, and whole", () => {
    const map = mapAfter("abcdef"), { handle } = map;
    coreOf(map).reset();
    const again = SkipListMap.attach(handle, { owner: "driver" });
    assertEquals([again.size, [...again]], [0, []]);
    checkAtRest(again);
  });
});
