// The example is for Node, which needs the package installed: `deno task e2e processes` runs this.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { inFolder, RUNTIMES, until } from "../sharing/processes/support.ts";

const node = RUNTIMES.find(({ name }) => name === "Node");

/** A worker that closes or dies may drop a connection that it was just handed. */
async function hit(url) {
  try {
    const options = { headers: { connection: "close" }, signal: AbortSignal.timeout(2000) };
    return await (await fetch(url, options)).json();
  } catch {
    return undefined;
  }
}

if (node === undefined) {
  console.warn("Skipping the cluster example: `deno task e2e processes` runs it.");
} else {describe("the cluster example", () => {
    it(
      "keeps its counts through a rolling restart, and a kill",
      inFolder(async ({ directory, files }) => {
        const copy = join(fileURLToPath(node.kernel).split("node_modules")[0], "cluster");
        cpSync(new URL("../../examples/cluster", import.meta.url), copy, { recursive: true });
        const primary = spawn(node.command[0], [join(copy, "main.mjs"), "2"], {
          env: { ...process.env, PORT: "0", CACHE_DIRECTORY: directory },
          stdio: ["ignore", "pipe", "inherit"],
        });
        const closed = once(primary, "close");
        try {
          const lines = createInterface({ input: primary.stdout })[Symbol.asyncIterator]();
          const [url] = (await lines.next()).value.match(/http:[^,]+/);
          let hits = 0;
          let requests = 0;
          const count = async () => {
            for (let drops = 0; drops < 20; drops++) {
              requests++;
              const answer = await hit(`${url}/oak`);
              if (answer === undefined) continue;
              // Only a request whose answer was dropped may have counted, or not.
              assert(answer.count > hits && answer.count <= requests, `After ${hits}`);
              hits = answer.count;
              return answer.worker;
            }
            throw new Error("The server does not answer.");
          };
          const old = new Set();
          await until(async () => old.add(await count()).size === 2);

          let restart;
          lines.next().then((line) => restart = line);
          process.kill(primary.pid, "SIGHUP");
          await until(async () => await count() && restart !== undefined);
          assertEquals(restart.value, "Restarted");
          const fresh = new Set();
          await until(async () => fresh.add(await count()).size === 2);
          assert(fresh.isDisjointFrom(old));

          const [victim] = fresh;
          process.kill(victim, "SIGKILL");
          await until(async () => fresh.add(await count()).size === 3);
        } finally {
          primary.kill("SIGKILL");
          await closed;
        }
        assertEquals(files(), []);
      }),
    );
  });}
