// Runs code blocks of the manual. A line `console.log(a, b); // 1, "oak"` must give just that.
import { ok } from "node:assert";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { hasRedisServer, startRedis } from "../storage/tiers/redis_server.ts";
import { type Block, blocksOf, MANUAL } from "./pages.ts";
import type { Trial } from "./trial.ts";

const PRINT = /console\.log\((.*)\);\s*\/\/ (.*)/g;

/** The blocks that stand only in a page. The others show a file of examples/. */
export const SAMPLES = MANUAL.flatMap((page) => blocksOf(page))
  .filter(({ language, file }) => language === "js" && file === undefined);

const needsRedis = ({ code }: Block) => code.includes("REDIS_URL");

/** Each is a module, and one process imports them in turn. */
function writeProgram(folder: string, samples: Block[]): void {
  const steps = samples.map(({ page, line, code }) => {
    const name = `${page.replace(/\W/g, "-")}-${line}.mjs`;
    const checked = code.replace(PRINT, "expectPrint([$1], [$2]);");
    ok(!checked.includes("console.log"), `${page}:${line} does not say what it prints.`);
    writeFileSync(join(folder, name), checked);
    return `await import("./${name}");`;
  });
  const main = `import { deepStrictEqual } from "node:assert";
let prints = 0;
globalThis.expectPrint = (given, expected) => {
  deepStrictEqual(given, expected);
  prints++;
};
${steps.join("\n")}
console.log(prints + " prints were right.");`;
  writeFileSync(join(folder, "samples.mjs"), main);
}

export async function runSamples(trial: Trial, all: Block[]): Promise<void> {
  const samples = all.filter((sample) => hasRedisServer || !needsRedis(sample));
  if (samples.length < all.length) {
    console.warn("redis-server is not installed: skipping a sample.");
  }
  ok(samples.length > 0, "There is no sample to run.");
  writeProgram(trial.folder, samples);
  const redis = samples.some(needsRedis) ? await startRedis(trial.folder) : undefined;
  try {
    const env = redis && { REDIS_URL: `redis://127.0.0.1:${redis.port}` };
    await trial.run(trial.script("samples.mjs"), env);
  } finally {
    await redis?.kill();
  }
  const prints = samples.flatMap(({ code }) => code.match(PRINT) ?? []).length;
  ok(trial.output.split("\n").includes(`${prints} prints were right.`), "A print was not reached.");
}
