import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { claimFolder, isClaimFile } from "../../../src/storage/disk/claim.ts";
import { startScript, withFolder } from "./support.ts";

const claimant = (folder, way) => startScript(new URL("claimant.ts", import.meta.url), folder, way);

describe("the claim on a folder", () => {
  it("refuses a second holder in this process, by any path, until it is released", () =>
    withFolder(async (root) => {
      const folder = join(root, "a", "b"), claim = await claimFolder(folder, "Store");
      symlinkSync(folder, join(root, "link"));
      await assertRejects(() => claimFolder(join(root, "link"), "Store"), Error, "Store.attach");
      assert(readdirSync(folder).every(isClaimFile));
      claim.release();
      const next = await claimFolder(folder, "Store");
      claim.release();
      await assertRejects(() => claimFolder(folder, "Store"), Error, "in use");
      next.release();
    }));

  for (const way of ["native", "beacon"]) {
    it(`refuses others while its process lives, and not after kill -9 (${way})`, () =>
      withFolder(async (root) => {
        // Too long for a socket's address.
        const folder = join(root, "x".repeat(150)), holder = claimant(folder, way);
        try {
          assertEquals(await holder.line(), "claimed");
          holder.signal("SIGSTOP");
          const error = await assertRejects(() => claimFolder(folder, "Store"), Error);
          assertStringIncludes(error.message, `another process (pid ${holder.pid})`);
          assertEquals(error.code, "EBUSY");
        } finally {
          await holder.kill();
        }
        (await claimFolder(folder, "Store")).release();
        assertEquals(readdirSync(folder).filter((name) => name !== "claim.lock"), []);
      }));
  }

  it("goes to one of several processes that race for it, past markers whose pid is reused", () =>
    withFolder(async (folder) => {
      // Only Linux can tell a runtime without locks that a live process has no lock.
      const kinds = process.platform === "linux" ? ["sock", "held"] : ["sock"];
      for (const kind of kinds) {
        writeFileSync(join(folder, `claim-${process.pid}-0123abcd.${kind}`), "");
      }
      const rivals = ["beacon", "beacon", "native"].map((way) => claimant(folder, way));
      const outcomes = await Promise.all(rivals.map((rival) => rival.line()));
      await Promise.all(rivals.map((rival) => rival.kill()));
      assertEquals(outcomes.filter((outcome) => outcome === "claimed").length, 1);
      assertEquals(outcomes.filter((outcome) => outcome.includes("in use")).length, 2);
    }));
});
