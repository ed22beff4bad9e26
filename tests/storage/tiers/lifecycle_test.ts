// How a TieredCache begins and ends.
import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { FileTier, TieredCache } from "../../../tiers.ts";
import { commandFor, withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";

const SCRIPT = new URL("exit_writer.ts", import.meta.url);
const MOMENTS = ["process.exit", "beforeExit", "exit", "an earlier exit listener"];

/** Runs the script over older values. Returns its events, and what it has left in the file. */
function runScript(...args) {
  return withFolder(async (folder) => {
    const open = async () => new TieredCache(newMemory(), [await FileTier.open(folder)]);
    const before = await open();
    await Promise.all([before.set("set", "old"), before.set("deleted", "old"), before.close()]);
    const [program, ...rest] = commandFor(SCRIPT, [folder, ...args]);
    const { stdout, stderr, status } = spawnSync(program, rest, { encoding: "utf8" });
    assertEquals(status, 0, stderr);
    const after = await open();
    const values = [await after.get("set"), await after.get("deleted")];
    await after.close();
    return { events: [...new Set(stdout.split("\n").filter(Boolean))], values };
  });
}

describe("a TieredCache that is never closed", () => {
  for (const moment of [...MOMENTS, ..."Deno" in globalThis ? ["unload"] : []]) {
    it(`keeps in its file the writes that come with ${moment}`, async () => {
      assertEquals(await runScript(moment), { events: [], values: ["new", undefined] });
    });
  }

  it("names a tier that the exit has left out of date", async () => {
    for (const moment of ["process.exit", "exit"]) {
      const expected = { events: ["map: out of date"], values: ["new", undefined] };
      assertEquals(await runScript(moment, "remote"), expected);
    }
  });
});

describe("a TieredCache on workerd", () => {
  it("is refused by name", () =>
    withCaches((make) => {
      const memory = newMemory();
      const real = Object.getOwnPropertyDescriptor(globalThis, "navigator");
      const value = { userAgent: "Cloudflare-Workers" };
      Object.defineProperty(globalThis, "navigator", { value, configurable: true });
      try {
        assertThrows(() => make(memory, []), TypeError, "workerd");
      } finally {
        delete globalThis.navigator;
        if (real !== undefined) Object.defineProperty(globalThis, "navigator", real);
      }
    }));
});
