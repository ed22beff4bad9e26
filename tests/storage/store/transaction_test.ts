import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, LockTimeoutError, ReentrancyError } from "../../../mod.ts";
import { Session } from "../../../src/storage/store/session.ts";
import { AS_WRITER } from "../../../src/storage/store/shared/control.ts";
import { storeOf } from "../../../src/storage/store/store.ts";
import { beforeEachAccess } from "../../harness/exceptions.ts";
import { checkpoint, diskError, entriesAfter, withMemoryStore } from "./memory_disk.ts";

const IMPATIENT = { lockTimeoutMs: 0 };
const BEFORE = [["a", "old"], ["b", "old"], ["c", "old"]];
const AFTER = [["a", "new"], ["b", "new"], ["d", "new"]];

/** `a` is only in a file, `b` and `c` are in the memstore, and `d` is nowhere. */
async function prepare(store) {
  store.delete("d");
  await checkpoint(store.set("a", "old"));
  store.set("b", "old").set("c", "old");
}

const change = (tx) => tx.set("a", "new").set("b", "new").set("d", "new").delete("c");

function attach(session, disk, owner) {
  return new Session(session.regions, { ...IMPATIENT, owner }, disk);
}

describe("a transaction", () => {
  it("reads its own writes, shows them only at its end, and returns the callback's result", () =>
    withMemoryStore({}, async (store) => {
      await prepare(store);
      const result = store.transaction((tx) => {
        change(tx);
        assertEquals([...store], BEFORE);
        return [tx.get("a"), tx.has("c"), tx.delete("c"), tx.delete("e"), store.get("a")];
      });
      assertEquals([result, [...store]], [["new", false, false, false, "old"], AFTER]);
      assertEquals([store.update("b", (text) => `${text}er`), store.delete("c")], ["newer", false]);
    }));

  it("changes nothing if it throws, is async or is too large, and holds nothing after", () =>
    withMemoryStore(IMPATIENT, async (store) => {
      await prepare(store);
      const fill = (tx) => [1, 2].forEach((i) => tx.set(`large ${i}`, "x".repeat(70_000)));
      const failures = [
        [() => JSON.parse("{"), SyntaxError, "JSON"],
        [() => Promise.resolve(), TypeError, "promise"],
        [fill, RangeError, "at most 131,072 bytes"],
        [(tx) => tx.set("e", 1, { sync: true }), TypeError, "store.flush()"],
        [() => store.set("e", 1), ReentrancyError, "`tx`"],
        [() => store.delete("a"), ReentrancyError, "`tx`"],
        [() => store.transaction(() => {}), ReentrancyError, "another transaction"],
        [() => store.close(), ReentrancyError, "close"],
      ];
      for (const [fail, type, cause] of failures) {
        assertThrows(() => store.transaction((tx) => change(tx) && fail(tx)), type, cause);
        assertEquals([...store.set("b", "old")], BEFORE);
      }
      assertThrows(() => store.transaction([]), TypeError, "a function");
      assertThrows(() => store.update("a", () => store.transaction(change)), ReentrancyError);
      assertThrows(() => store.transaction((tx) => tx).get("a"), TypeError, "has ended");
    }));

  it("refuses a write through another attachment of its thread, which would wait for it", () =>
    withMemoryStore({}, async (store, disk, session) => {
      const other = storeOf(attach(session, disk, "other"));
      assertThrows(() => store.transaction(() => other.set("a", 1)), ReentrancyError);
      await other.close();
    }));

  it("is seen by an iterator of its own attachment", () =>
    withMemoryStore({}, async (store) => {
      await prepare(store);
      const entries = store.entries();
      entries.next();
      store.transaction(change);
      assertEquals([...entries], AFTER.slice(1));
    }));

  it("fits up to its limit in the smallest store, however full that is", () =>
    withMemoryStore({ values: codecs.string }, (store) => {
      for (const valueBytes of [0, 1000, 33_000, 131_000]) {
        const count = Math.floor(2 ** 17 / (valueBytes + 69));
        for (const letter of "abc") {
          const value = letter.repeat(valueBytes);
          store.transaction((tx) => {
            for (let i = 0; i < count; i++) tx.set(`${1000 + i}`, value);
          });
          assertEquals([...store.values({ limit: count })], new Array(count).fill(value));
        }
      }
    }));
});

describe("a transaction beside other workers", () => {
  it("shows a reader no part of itself, at any of its steps", () =>
    withMemoryStore({}, async (store, disk, session) => {
      await prepare(store);
      const reader = storeOf(attach(session, disk, "reader"));
      const states = new Set();
      let isLooking = false;
      beforeEachAccess(() => {
        if (isLooking) return;
        isLooking = true;
        const entries = [..."abcd"].map((key) => [key, reader.get(key)]);
        assertEquals([...reader], entries.filter(([, value]) => value !== undefined));
        states.add(JSON.stringify([...reader]));
        isLooking = false;
      }, () => store.transaction(change));
      assertEquals([...states].map((state) => JSON.parse(state)), [BEFORE, AFTER]);
      await reader.close();
    }));

  it("waits for a write that is running, and not for a read", () =>
    withMemoryStore(IMPATIENT, async (store, disk, session) => {
      const slow = attach(session, disk, "slow");
      slow.layers.enter(AS_WRITER);
      assertThrows(() => store.transaction(change), LockTimeoutError, "slow");
      slow.layers.enter();
      store.transaction(change);
      slow.detach();
      await store.flush();
    }));

  it("keeps writes out, but neither reads nor flushes, until its dead owner is recovered", () =>
    withMemoryStore(IMPATIENT, async (store, disk, session) => {
      const dead = attach(session, disk, "dead");
      storeOf(dead).transaction((tx) => tx.set("a", 1));
      dead.layers.control.writeLock.acquire(dead.layers.owner.slot, 0);
      assertThrows(() => store.set("a", 2), LockTimeoutError, "dead");
      assertThrows(() => store.transaction(change), LockTimeoutError, "dead");
      await store.flush();
      assertEquals(store.get("a"), 1);
      store.recover("dead");
      assertEquals(store.set("a", 2).get("a"), 2);
      dead.detach();
    }));

  it("is whole or absent, in memory and on disk, wherever its worker dies", () =>
    withMemoryStore(IMPATIENT, async (store, disk, session) => {
      const outcomes = new Set();
      let hasFinished = false;
      // Every third access: the exceptions' test has each one.
      for (let last = 0; !hasFinished; last += 3) {
        await prepare(store);
        const victim = attach(session, disk, "victim");
        storeOf(victim).set("b", "old").get("a");
        let accesses = 0;
        try {
          beforeEachAccess(() => {
            if (accesses++ >= last) throw new Error("dead");
          }, () => storeOf(victim).transaction(change));
          hasFinished = true;
        } catch (error) {
          assertEquals(error.message, "dead");
        }
        store.recover("victim");
        victim.detach();
        const entries = [...store];
        const expected = entries[0][1] === "old" ? BEFORE : AFTER;
        outcomes.add(expected);
        // A later commit must not make the dead one's intents count.
        if (last % 2 === 0) store.transaction((tx) => tx.set("b", tx.get("b")));
        await store.flush();
        assertEquals([entries, [...store]], [expected, expected]);
        if (last % 5 === 0) assertEquals(await entriesAfter(disk.afterPowerLoss()), expected);
        await checkpoint(store);
        assertEquals([...store], expected);
      }
      assertEquals(outcomes.size, 2);
    }));
});

describe("a transaction that fills a memstore", () => {
  it("throws the error of a full disk, changes nothing, and goes in once there is room", () =>
    withMemoryStore({ values: codecs.string }, async (store, disk) => {
      const keysOf = (round) => Array.from({ length: 20 }, (_, i) => `${round} ${i}`);
      const write = (round) =>
        store.transaction((tx) => {
          tx.set("rounds", `${round + 1}`);
          for (const key of keysOf(round)) tx.set(key, "x".repeat(3000));
        });
      disk.before = (operation) => {
        if (operation === "write") throw diskError("ENOSPC");
      };
      let round = 0;
      const error = assertThrows(() => {
        for (; round < 100; round++) write(round);
      });
      const summary = () => [store.get("rounds"), [...store.keys()].length];
      assertEquals([error.code, summary()], ["ENOSPC", [`${round}`, 20 * round + 1]]);
      await assertRejects(() => store.flush(), Error, "ENOSPC");
      const crashes = [];
      disk.before = (operation) => {
        if (operation === "syncFolder") crashes.push(disk.afterKill());
      };
      write(round);
      await store.flush();
      assertEquals(summary(), [`${round + 1}`, 20 * round + 21]);
      assert(crashes.length > 0);
      for (const crash of crashes) {
        const left = new Map(await entriesAfter(crash));
        assertEquals(left.size, left.has("rounds") ? 20 * left.get("rounds") + 1 : 0);
      }
    }));
});
