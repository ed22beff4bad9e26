import { join } from "node:path";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import suite from "abstract-level/test/index.js";
import tape from "tape";
import { CoppiceLevel } from "../../../level.ts";
import { withFolder } from "../../storage/disk/support.ts";

/** The suite opens hundreds of databases, and a thread for each would take most of its time. */
const SMALL = { memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20, background: false };

/** The suite checks which options a hook is given, so those cannot go to the constructor. */
class SmallLevel extends CoppiceLevel {
  _open(options) {
    return super._open({ ...options, ...SMALL });
  }
}

describe("CoppiceLevel", () => {
  it("passes abstract-level's own suite, by itself and as a sublevel", () =>
    withFolder(async (folder) => {
      const databases = [];
      function factory(options) {
        const db = new SmallLevel(join(folder, `${databases.length}`), options);
        databases.push(db);
        return db;
      }
      const test = tape.createHarness();
      const rows = [];
      test.createStream({ objectMode: true }).on("data", (row) => rows.push(row));
      const finished = new Promise((resolve) => test.onFinish(resolve));
      suite({ test, factory });
      await finished;
      // Not `close`: a test of hooks leaves one that refuses it.
      for (const db of databases) await db._close();

      const names = rows.filter(({ type }) => type === "test").map(({ name }) => name);
      const assertions = rows.filter(({ type }) => type === "assert");
      const failures = assertions.filter(({ ok }) => !ok);
      assertEquals(failures.map((row) => `${names[row.test]}: ${row.name}`), []);
      assert(assertions.length > 4000, `Only ${assertions.length} assertions ran.`);
    }));
});
