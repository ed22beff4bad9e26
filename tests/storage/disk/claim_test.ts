import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { claimFolder } from "../../../src/storage/disk/claim.ts";
import { isClaimFile } from "../../../src/storage/disk/marker.ts";
import { needing, onUnix } from "../../harness/needs.ts";
import { commandFor, startProgram, startScript, withFolder } from "./support.ts";

const CLAIMANT = new URL("claimant.ts", import.meta.url);
const claimant = (folder, way) => startScript(CLAIMANT, folder, way);
const withFlock = needing("flock", spawnSync("flock", ["--version"]).status === 0);

/** What a claimant says, on Deno with no permission but to read and write the folder. */
async function claimWithFewPermissions(folder) {
  const permissions = ["--no-prompt", `--allow-read=${folder}`, `--allow-write=${folder}`];
  const [program, ...args] = commandFor(CLAIMANT, [folder, "native"]);
  const child = startProgram(program, args.flatMap((arg) => arg === "-A" ? permissions : arg));
  const outcome = await child.line();
  await child.kill();
  return outcome;
}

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

  for (const way of ["native", "waiting", "lockless"]) {
    onUnix(
      `refuses others while its process lives, and not after kill -9 (${way})`,
      () =>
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
        }),
    );
  }

  withFlock(
    "holds the system's lock, which every runtime and container sees",
    () =>
      withFolder(async (folder) => {
        const tryLock = () => spawnSync("flock", ["-n", join(folder, "claim.lock"), "true"]).status;
        const claim = await claimFolder(folder, "Store");
        const whileHeld = tryLock();
        claim.release();
        assertEquals([whileHeld, tryLock()], [1, 0]);
      }),
  );

  for (const way of ["native", "waiting"]) {
    withFlock(
      `yields to a holder of the lock whose pid means nothing here (${way})`,
      () =>
        withFolder(async (folder) => {
          writeFileSync(join(folder, "claim-99999999-0123abcd.held"), "");
          const holder = startProgram("flock", ["-F", join(folder, "claim.lock"), "cat"]);
          holder.send("locked");
          await holder.line();
          const rival = claimant(folder, way);
          const outcome = await rival.line();
          await Promise.all([rival.kill(), holder.kill()]);
          assertStringIncludes(outcome, "in use by another process (pid 99999999)");
        }),
    );
  }

  if ("Deno" in globalThis) {
    it("needs no network permission to tell a live holder's socket from a dead one's", () =>
      withFolder(async (folder) => {
        const holder = claimant(folder, "waiting");
        await holder.line();
        const whileLive = await claimWithFewPermissions(folder);
        await holder.kill();
        assertStringIncludes(whileLive, "it is in use");
        assertEquals(await claimWithFewPermissions(folder), "claimed");
      }));
  }

  if (globalThis.Deno?.FsFile.prototype.tryLockSync) {
    it("refuses, with the remedy, where nothing can tell whether a holder lives", () =>
      withFolder(async (folder) => {
        writeFileSync(join(folder, "claim-7-0123abcd.sock"), "");
        assertStringIncludes(await claimWithFewPermissions(folder), "delete claim-7-0123abcd.sock");
      }));
  }

  it("goes to one of several processes that race for it, past markers whose pid is reused", () =>
    withFolder(async (folder) => {
      // Only Linux can tell a runtime without locks that a live process has no lock.
      const kinds = process.platform === "linux" ? ["sock", "held"] : ["sock"];
      for (const kind of kinds) {
        writeFileSync(join(folder, `claim-${process.pid}-0123abcd.${kind}`), "");
      }
      const rivals = ["lockless", "waiting", "native"].map((way) => claimant(folder, way));
      const outcomes = await Promise.all(rivals.map((rival) => rival.line()));
      await Promise.all(rivals.map((rival) => rival.kill()));
      assertEquals(outcomes.filter((outcome) => outcome === "claimed").length, 1);
      assertEquals(outcomes.filter((outcome) => outcome.includes("in use")).length, 2);
    }));
});
