// What a search for a nearest key does about writers that stop, or never do. That its answers are
// linearizable is checked in interleavings_test.ts and schedules_test.ts.
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError, ReentrancyError } from "../../../../mod.ts";
import { everyCrash, once, simulate } from "../../../harness/mod.ts";
import {
  amountOf,
  attachWorker,
  checkHistory,
  contentsOf,
  enqueue,
  smallMap,
  valueOf,
} from "../history.ts";
import { checkAtRest } from "../inspect.ts";
import { mapAfter } from "../scenes.ts";

describe("a search for a nearest key that keeps losing", () => {
  const TRIES = 3;

  /** Overwrites the only key after each of the reader's steps, until the reader keeps it out. */
  function outrun(then: "finish" | "die") {
    simulate({}, (run) => {
      const map = smallMap({ nearestTries: TRIES }).set("b", valueOf(0));
      const reader = attachWorker(run, map, "reader");
      const first = enqueue(reader, { kind: "first", key: "" });
      let written = 0;
      const overwriteEachStep = () => {
        while (written < 30 * TRIES) {
          reader.step();
          map.set("b", valueOf(written + 1));
          written++;
        }
      };
      assertEquals(assertThrows(overwriteEachStep, LockTimeoutError).owner, "reader");
      if (then === "finish") {
        reader.finish();
        assertEquals(first.result, [["b", written]]);
      } else {
        reader.crash();
        map.recover("reader");
      }
      assert(map.delete("b"));
      checkAtRest(map);
    });
  }

  it("keeps writers out of the leaf, and so ends", () => outrun("finish"));
  it("lets them in again once it is recovered, if it dies", () => outrun("die"));
});

describe("a search for a nearest key beside a dead writer", () => {
  for (
    const [name, past, kind, key] of [
      ["an append", "bdf", "set", "c"],
      ["a split", "bd", "set", "c"],
      ["a merge", "bdfF", "delete", "d"],
    ] as const
  ) {
    it(`needs no recovery, wherever ${name} stopped`, () => {
      everyCrash({ stops: "atomic" }, (run, crash) => {
        const map = mapAfter(past, 8, false, { nearestTries: 0 });
        const before = contentsOf(map);
        const writer = attachWorker(run, map, "writer");
        enqueue(writer, { kind, key, amount: 1000 });
        crash(writer);
        const reader = attachWorker(run, map, "reader");
        enqueue(reader, { kind: "higher", key: "b" });
        enqueue(reader, { kind: "floor", key: "e" });
        reader.finish();
        map.recover("writer");
        checkHistory(run.history, before, map);
      });
    });
  }
});

describe("a nearest key with a value that is open", () => {
  it("is waited for with no latch, and then sought again", () => {
    simulate({}, (run) => {
      const map = mapAfter("c", 8, false, { nearestTries: 0 });
      const writer = attachWorker(run, map, "writer");
      const reader = attachWorker(run, map, "reader");
      let isOpen = false;
      writer.enqueue("write", (map) =>
        map.write("c", (view) => {
          once(() => isOpen = true);
          view.setBytes(valueOf(7));
        }));
      writer.advance(() => isOpen);
      const first = enqueue(reader, { kind: "first", key: "" });
      reader.advance(() => reader.isBlocked);
      map.set("b", valueOf(1));
      run.finish();
      assertEquals([first.result, amountOf(map.get("c"))], [[["b", 1]], 7]);
      checkAtRest(map);
    });
  });

  it("is refused inside that value's own write", () => {
    const map = mapAfter("bd");
    map.write("b", () => {
      assertThrows(() => map.first(), ReentrancyError);
      assertEquals(map.last()?.[0], "d");
    });
    checkAtRest(map);
  });
});
