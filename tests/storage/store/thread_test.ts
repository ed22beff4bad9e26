import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { Worker } from "node:worker_threads";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openSession, realHost } from "../../../src/storage/store/open.ts";
import { storeOf } from "../../../src/storage/store/store.ts";
import { Store } from "../../../store.ts";
import { runWorkers } from "../../harness/workers.ts";
import { commandFor, withFolder } from "../disk/support.ts";

const JOBS = new URL("./jobs.ts", import.meta.url);
const OPTIONS = { background: true, flushIntervalMs: 5, cacheBytes: 2 ** 20 };
const isBun = "Bun" in globalThis;
const isNode = !isBun && !("Deno" in globalThis);
const listsThreads = process.platform === "linux";

/** Opens a store whose thread runs `code` once `strike` has been called. */
async function openDoomed(folder, code) {
  const trigger = new Int32Array(new SharedArrayBuffer(4));
  const sabotage = `import("node:worker_threads").then(async ({ workerData }) => {
    const process = (await import("node:process")).default;
    setInterval(() => { if (Atomics.load(workerData.trigger, 0) === 1) { ${code} } }, 1);
  });`;
  let worker;
  const startWorker = (source, options) => {
    const workerData = { ...options.workerData, trigger };
    const resourceLimits = { maxOldGenerationSizeMb: 32 };
    worker = new Worker(sabotage + source, { ...options, workerData, resourceLimits });
    return worker;
  };
  const store = storeOf(await openSession(folder, OPTIONS, { ...realHost, startWorker }));
  const strike = () => code === "" ? worker.terminate() : Atomics.store(trigger, 0, 1);
  return { store, strike };
}

/** It never yields, and never fills a memstore. */
function writeUntilRefused(store) {
  const nap = new Int32Array(new SharedArrayBuffer(4));
  const deadline = Date.now() + 60_000;
  return assertThrows(() => {
    while (Date.now() < deadline) {
      store.set("late", 1);
      Atomics.wait(nap, 0, 0, 10);
    }
  });
}

describe("the death of a store's thread", () => {
  const deaths = [
    // Bun's test runner takes a thread's uncaught errors for itself.
    ["an uncaught error", 'throw new Error("sabotage")', isBun ? "died" : "sabotage", true],
    ["process.exit", "process.exit(3)", "exited with code 3", true],
    ["termination", "", "terminated", listsThreads],
    [
      "a full heap",
      "for (const all = [];;) all.push([all.length]);",
      "memory",
      listsThreads && isNode,
    ],
  ];
  for (const [name, code, cause] of deaths.filter(([, , , applies]) => applies)) {
    it(`fails writes, flushes and closes, with no turn of the opener's loop: ${name}`, () =>
      withFolder(async (folder) => {
        const { store, strike } = await openDoomed(folder, code);
        const other = await Store.attach(store.handle);
        await store.set("flushed", 1).flush();
        strike();
        assertStringIncludes(writeUntilRefused(other).message, cause);
        assertThrows(() => store.delete("flushed"), Error, cause);
        if (name === "process.exit") {
          await assertRejects(() => runWorkers(JOBS, "work", 1, store.handle), Error, cause);
        }
        for (const attachment of [other, store]) {
          await assertRejects(() => attachment.flush(), Error, cause);
          await assertRejects(() => attachment.close(), Error, cause);
        }
        const again = await Store.open(folder, { background: false });
        assert(again.has("flushed"));
        await again.close();
      }));
  }
});

describe("a program's preloads", () => {
  it("do not run again in the store's thread", () =>
    withFolder((folder) => {
      const [log, preload] = [join(folder, "log"), join(folder, "preload.cjs")];
      writeFileSync(preload, `require("node:fs").appendFileSync(${JSON.stringify(log)}, "x");`);
      const child = new URL("./exit_child.ts", import.meta.url);
      const command = commandFor(child, [folder, "exit", "thread"]);
      const flags = command.toSpliced(-4, 0, "--require", preload).slice(1);
      const viaEnvironment = { ...process.env, NODE_OPTIONS: `--require "${preload}"` };
      assertEquals(spawnSync(command[0], flags).status, 0);
      if (isNode) {
        assertEquals(spawnSync(command[0], command.slice(1), { env: viaEnvironment }).status, 0);
      }
      assertEquals(readFileSync(log, "utf8"), isNode ? "xx" : "x");
    }));
});
