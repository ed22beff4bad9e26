// COPPICE_KILLS=1000 makes it the long run.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { codecs } from "../../../mod.ts";
import { openCache, openMap } from "../../../processes.ts";
import { inFolder, MIB, RUNTIMES } from "./support.ts";

const KILLS = Number(process.env.COPPICE_KILLS ?? Math.max(4, 2 * RUNTIMES.length));
const LANES = 3;
const KEPT_STEPS = 50;
const MOST_AWAITED_STEPS = 200;
const LONGEST_DELAY_MS = 10;

/** Works until it is killed. After each step has returned, it notes that in a file. */
async function work(own, lane, keptSteps) {
  const notes = own.fs.openSync(`${own.directory}/lane ${lane}`, "r+");
  const checkWhole = (bytes) => {
    if (bytes?.some((byte) => byte !== bytes.length % 251)) throw new Error("A value is torn.");
  };
  const whole = (length) => new Uint8Array(length).fill(length % 251);
  const random = (limit) => Math.floor(Math.random() * limit);
  // The first open also loads the FFI, which is not what the kills should hit.
  const counts = await own.openMap("counts");
  own.answer();
  const onRecover = ({ interrupted }) => interrupted.forEach((key) => blobs.delete(key));
  const blobs = await own.openMap("blobs", { onRecover });
  const cache = await own.openCache("cache");
  while (true) {
    const step = counts.update(`steps ${lane}`, (steps = 0) => steps + 1);
    counts.increment("total");
    counts.set(`step ${lane} ${step}`, step);
    counts.delete(`step ${lane} ${step - keptSteps}`);
    own.fs.writeSync(notes, new TextEncoder().encode(String(step).padStart(12)), 0, 12, 0);

    blobs.set(`blob ${random(20)}`, whole(1 + random(3000)));
    blobs.write(
      `blob ${random(20)}`,
      (view) => view.unsafeBytes().fill(255).fill(view.byteLength % 251),
    );
    checkWhole(blobs.get(`blob ${random(20)}`));
    cache.set(`key ${random(2000)}`, whole(1 + random(3000)), { ttl: 1 + random(500) });
    checkWhole(
      await cache.fetch(`key ${random(2000)}`, () => whole(100), { loadTimeoutMs: Infinity }),
    );
    const lease = cache.acquire(`key ${random(2000)}`);
    checkWhole(lease?.view.bytes());
    lease?.release();
    if (random(100) > 0) continue;
    // Nobody keeps this one open, so kills also hit its creation and its removal.
    const passing = await own.openMap("passing", { capacity: 2 ** 20 });
    passing.update("count", (count = 0) => count + 1);
    passing.close();
  }
}

describe("SIGKILL at random moments", () => {
  it(
    `loses nothing that returned, and tears or blocks nothing, ${KILLS} times`,
    inFolder(async ({ start, options, directory }) => {
      const bytes = { ...options, values: codecs.bytes };
      let recoveries = 0;
      const onRecover = ({ interrupted }) => interrupted.forEach((key) => blobs.delete(key));
      using counts = await openMap("counts", {
        directory,
        capacity: 4 * MIB,
        onRecover: () => recoveries++,
      });
      using blobs = await openMap("blobs", { ...bytes, onRecover });
      using cache = await openCache("cache", bytes);
      let killsLeft = KILLS;

      async function runLane(lane) {
        const notes = join(directory, `lane ${lane}`);
        writeFileSync(notes, "0");
        while (killsLeft-- > 0) {
          const before = counts.get(`steps ${lane}`) ?? 0;
          const agent = start();
          await agent.run(work, lane, KEPT_STEPS);
          const failure = agent.next().catch((error) => error.message);
          // Most lives are counted in steps, so that a busy machine does not shorten them. The others
          // end while they open.
          const leastSteps = killsLeft % 4 === 0
            ? 0
            : before + 1 + Math.random() * MOST_AWAITED_STEPS;
          let hasFailed = false;
          failure.then(() => hasFailed = true);
          while (!hasFailed && Number(readFileSync(notes, "utf8")) < leastSteps) await delay(2);
          await delay(Math.random() * LONGEST_DELAY_MS);
          await agent.kill();
          assertEquals(await failure, "It ended with SIGKILL. " + agent.errors);
          const noted = Number(readFileSync(notes, "utf8"));
          const steps = counts.get(`steps ${lane}`) ?? 0;
          assert(steps >= noted && steps <= Math.max(noted, before) + 1, `${steps} for ${noted}`);
          for (let step = noted; step > Math.max(before, steps - KEPT_STEPS); step--) {
            const key = `step ${lane} ${step}`;
            const found = counts.get(key);
            if (found === step) continue;
            const facts = { key, found, again: counts.get(key), before, noted, steps };
            throw new Error(`A step that returned is lost: ${JSON.stringify(facts)}`);
          }
        }
        return counts.get(`steps ${lane}`) ?? 0;
      }

      const lanes = await Promise.all(Array.from({ length: LANES }, (_, lane) => runLane(lane)));
      const steps = lanes.reduce((sum, count) => sum + count);
      const total = counts.get("total");
      assert(total <= steps && total >= steps - KILLS, `${total} of ${steps}`);
      for (const structure of [counts, blobs, cache]) {
        assertEquals(structure.owners(), [structure.owner]);
        structure.verify();
      }
      for (const value of [...blobs.values(), ...cache.values()]) {
        assert(value.every((byte) => byte === value.length % 251));
      }
      assertEquals(cache.stats().pinned, 0);
      assert(recoveries > 0);
      using passing = await openMap("passing", options);
      assertEquals(passing.size, 0);
      if (process.env.COPPICE_KILLS) console.log(`${KILLS} kills, ${steps} steps`);
    }),
  );
});
