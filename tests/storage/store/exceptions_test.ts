import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Session } from "../../../src/storage/store/session.ts";
import { storeOf } from "../../../src/storage/store/store.ts";
import { everyException } from "../../harness/exceptions.ts";
import { withMemoryStore } from "./memory_disk.ts";

/** Maintenance waits for nothing, so a flush finds whatever an exception has left held. */
const OPTIONS = { lockTimeoutMs: 0 };

function flushNow(session): void {
  const { control } = session.layers;
  storeOf(session).has("any");
  control.freeze(session.layers.active);
  while (session.step());
}

describe("a store's call that throws at any access, and again in its cleanup", () => {
  /** Each is given a new value, and says whether it writes that. */
  const calls = {
    set: [(store, next) => store.set("key", next), "writes"],
    update: [(store, next) => store.update("key", () => next), "writes"],
    transaction: [(store, next) => store.transaction((tx) => tx.set("key", next)), "writes"],
    entries: [(store) => [...store], "reads"],
  };
  for (const [name, [call, effect]] of Object.entries(calls)) {
    it(`holds nothing after the next call, and is whole or not made: ${name}`, () =>
      withMemoryStore(OPTIONS, async (store, disk, session) => {
        const victimSession = new Session(session.regions, OPTIONS, disk);
        const victim = storeOf(victimSession);
        let value = 0;
        const switchGeneration = () => {
          store.set("other", 2);
          flushNow(session);
          assertEquals([store.stats().failures, store.get("key")], [0, value]);
        };
        store.set("key", value);
        switchGeneration();
        const runs = everyException({ stride: 1000 }, (strike) => {
          const before = value;
          const after = effect === "writes" ? before + 1 : before;
          // The call attaches to a new generation, and reads a new version.
          store.set("other", 1);
          const hasReturned = strike(() => call(victim, after));
          victimSession.layers.checkOpen();
          value = store.get("key");
          assert(value === after || value === before && !hasReturned, `It is ${value}.`);
          assertEquals(victim.get("key"), value);
          switchGeneration();
        });
        assert(runs > 20);
        await victim.close();
      }));
  }
});

describe("a store whose worker overflows its stack", () => {
  it("goes on, with all that it had taken, after calls at every depth near the end", () =>
    withMemoryStore(OPTIONS, async (store, disk) => {
      const expected = new Map();
      const calls = [
        (key) => store.set(key, "x".repeat(2000)),
        (key) => store.update(key, () => store.get("first")),
        (key) => store.transaction((tx) => tx.set(key, tx.get("first"))),
        (key) => store.set(key, [...store.keys({ limit: 2 })]),
      ];
      for (const [round, call] of calls.entries()) {
        await store.set("first", round).flush();
        const kept = [];
        const errors = [];
        (function descend(depth) {
          try {
            descend(depth + 1);
          } catch { /* This is the end of the stack. */ }
          if (kept.length === 300) return;
          try {
            call(`${round} ${depth}`);
            kept[kept.length] = `${round} ${depth}`;
          } catch (error) {
            errors[errors.length] = error;
          }
        })(0);
        assert(errors.length > 0);
        assertEquals(errors.filter((error) => !/call stack/i.test(error.message)), []);
        for (const key of kept) expected.set(key, store.get(key) ?? "missing");
        await store.compact();
      }
      for (const [key, value] of expected) assertEquals(store.get(key), value);
      // One file, and the log.
      assertEquals([store.stats().failures, disk.openCount], [0, 2]);
    }));
});
