import { readdirSync } from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Store } from "../../../store.ts";
import { startScript, withFolder } from "../disk/support.ts";
import { seededRandom } from "../../harness/random.ts";

const CHILD = new URL("./child.ts", import.meta.url);
const KILLS = Number(process.env.COPPICE_KILLS ?? 5);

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
