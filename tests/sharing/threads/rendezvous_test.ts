import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { setTimeout as sleep } from "node:timers/promises";
import { rendezvous, SkipListMap } from "../../../mod.ts";
import { runWorkers } from "../../harness/workers.ts";

const hasLocks = globalThis.navigator?.locks !== undefined;
const withLocks = hasLocks ? it : it.skip, withoutLocks = hasLocks ? it.skip : it;
const capacity = 2 ** 20;

type Meet = <T>(create: () => T | Promise<T>, timeoutMs?: number) => Promise<T>;

/** Runs a body whose calls all use one new name, and leave when it ends. */
async function meeting(body: (meet: Meet, name: string) => Promise<void>): Promise<void> {
  const leave = new AbortController(), name = `test ${Math.random()}`;
  try {
    await body(
      (create, timeoutMs) => rendezvous(name, create, { signal: leave.signal, timeoutMs }),
      name,
    );
  } finally {
    leave.abort();
    await sleep(0);
  }
}

describe("rendezvous", () => {
  withLocks("gives one map to workers that all ask at once", async () => {
    const jobs = new URL("./rendezvous_jobs.ts", import.meta.url);
    assertEquals(await runWorkers(jobs, "meet", 4, 20), Array(4).fill(Array(20).fill(4)));
  });

  withLocks(
    "runs one create, however slow, even for the value undefined",
    () =>
      meeting(async (meet) => {
        let runs = 0;
        const create = () => sleep(20).then(() => void runs++);
        await Promise.all([meet(create), meet(create), meet(create)]);
        assertEquals(runs, 1);
      }),
  );

  withLocks("lets the next caller create when one fails", () =>
    meeting(async (meet) => {
      const failing = meet(() => Promise.reject(new RangeError("no room"))), next = meet(() => 2);
      await assertRejects(() => failing, RangeError, "no room");
      assertEquals([await next, await meet(() => 3)], [2, 2]);
    }));

  withLocks(
    "keeps the value while any holder stays, and no longer",
    () =>
      meeting(async (meet, name) => {
        const stays = [1, 2, 3].map(() => new AbortController());
        for (const [i, { signal }] of stays.entries()) {
          assertEquals(await rendezvous(name, () => i, { signal }), 0);
          stays[i - 1]?.abort();
        }
        stays[2].abort();
        await sleep(0);
        assertEquals(await meet(() => 9), 9);
      }),
  );

  withLocks(
    "gives up on a creator that hangs, without making a second value",
    () =>
      meeting(async (meet) => {
        let finish!: (value: number) => void;
        const value = new Promise<number>((resolve) => finish = resolve), slow = meet(() => value);
        await assertRejects(() => meet(() => 2, 10), DOMException, "did not answer in 10 ms");
        finish(1);
        assertEquals([await slow, await meet(() => 3)], [1, 1]);
      }),
  );

  withLocks("refuses a value that the others could not use", () =>
    meeting(async (meet) => {
      await assertRejects(
        () => meet(() => SkipListMap.create({ capacity })),
        TypeError,
        "return its `handle`",
      );
      const unshared = SkipListMap.create({ capacity, shared: false });
      await assertRejects(
        () => meet(() => unshared.handle),
        Error,
        "Cannot share this SkipListMap",
      );
    }));

  withLocks("creates nothing once its signal has aborted", async () => {
    const signal = AbortSignal.abort(new RangeError("stopped"));
    await assertRejects(() => rendezvous("stopped", () => JSON.parse(""), { signal }), RangeError);
  });

  withoutLocks("says what to do where there are no Web Locks", async () => {
    await assertRejects(() => rendezvous("a", () => 1), TypeError, "send its handle");
  });

  it("refuses wrong arguments", async () => {
    const call = rendezvous as (...args: unknown[]) => Promise<unknown>;
    await assertRejects(() => call(1, () => 1), TypeError, "The name must be a string");
    await assertRejects(() => call("a", {}), TypeError, "must be a function");
    await assertRejects(() => call("a", () => 1, { timeout: 1 }), TypeError, "timeoutMs");
    await assertRejects(() => call("a", () => 1, { timeoutMs: 0 }), RangeError);
    await assertRejects(() => call("a", () => 1, { signal: 1 }), TypeError, "AbortSignal");
  });
});
