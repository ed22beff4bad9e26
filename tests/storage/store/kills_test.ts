import { readdirSync } from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Store } from "../../../store.ts";
import { startScript, withFolder } from "../disk/support.ts";
import { checkAccounts } from "./transfers.ts";
import { seededRandom } from "../../harness/random.ts";

const CHILD = new URL("./child.ts", import.meta.url);
const TRANSFERS = new URL("./transfers_child.ts", import.meta.url);
const KILLS = Number(process.env.COPPICE_KILLS ?? 2);

async function checkSurvivor(folder, flushedRound) {
  const store = await Store.open(folder, { background: false });
  try {
    const rounds = [...store.values({ prefix: "key" })].map(({ round }) => round);
    const marks = [...store.keys({ prefix: "mark" })].map((key) => Number(key.slice(5)));
    assertEquals([rounds.length, marks.length > 0], [300, true]);
    assert(
      Math.min(...rounds, ...marks) >= flushedRound,
      `Round ${flushedRound} was flushed, and lost`,
    );
    assertEquals(
      readdirSync(folder).filter((name) => name.endsWith(".hfile")).length,
      store.stats().files,
    );
  } finally {
    await store.close();
  }
}

describe("a store in another process", () => {
  it("keeps others out while it lives, and all that it flushed when it is killed", () =>
    withFolder(async (folder) => {
      const random = seededRandom(1);
      for (let kill = 0; kill < KILLS; kill++) {
        const child = startScript(CHILD, folder, "write");
        let last = await child.line();
        try {
          if (kill === 0) {
            assertEquals(
              (await assertRejects(() => Store.open(folder), Error, "another process")).code,
              "EBUSY",
            );
          }
          await new Promise((resolve) => setTimeout(resolve, 100 * random()));
        } finally {
          await child.kill();
        }
        for (let line; (line = await child.line()) !== undefined;) last = line;
        await checkSurvivor(folder, Number(last));
      }
    }));

  it("flushes, and lets the process end, if it is never closed", () =>
    withFolder(async (folder) => {
      const child = startScript(CHILD, folder, "forget");
      assertEquals(await child.line(), undefined);
      await child.kill();
      const store = await Store.open(folder, { background: false }), entries = [...store];
      await store.close();
      assertEquals(entries, [["never closed", true]]);
    }));
});

describe("transfers from two workers", () => {
  it("keep their total, and all that was flushed, when the process is killed", () =>
    withFolder(async (folder) => {
      const random = seededRandom(2);
      const flushed = [0, 0];
      for (let kill = 0; kill < KILLS; kill++) {
        const child = startScript(TRANSFERS, folder);
        const heard = new Set();
        const hear = (line) => {
          const [worker, count] = JSON.parse(line);
          flushed[worker] = count;
          heard.add(worker);
        };
        try {
          while (heard.size < 2) hear(await child.line());
          await new Promise((resolve) => setTimeout(resolve, 100 * random()));
        } finally {
          await child.kill();
        }
        for (let line; (line = await child.line()) !== undefined;) hear(line);
        const store = await Store.open(folder, { background: false });
        try {
          checkAccounts(store, flushed);
        } finally {
          await store.close();
        }
      }
    }));
});
