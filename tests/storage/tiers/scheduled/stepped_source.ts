// The shipped source of the tiers, loaded so that the scheduler can step it. esbuild turns `async`
// functions into generators, and they get the promises and timers of event_loop.ts. The kernel
// beneath is the very one that other tests import, and the file is a `SimulatedFile`.
import { fileURLToPath, pathToFileURL } from "node:url";
import { resolve } from "node:path";
import { build, stop } from "esbuild";
import { pause, SteppedPromise, timers } from "./event_loop.ts";
import { simulatedFs } from "./simulated_file.ts";

const FOLDER = fileURLToPath(new URL("../../../../src/storage/tiers/", import.meta.url));
const ENTRY = `
  export { TieredCache } from "./tiered_cache.ts";
  export { FileTier } from "./file_tier.ts";
  export { TierStack } from "./cache/tier_stack.ts";
  export { Invalidations } from "./cache/shared/invalidations.ts";
  export { PendingWrites } from "./cache/shared/pending_writes.ts";
  export { BackgroundWriter } from "./cache/write_behind/background_writer.ts";
  export { Directory } from "./file/directory.ts";
  export { checkSettings } from "./options.ts";`;

/** The tiers wait in naps of 1 ms, and each wake runs a worker again. A timer may be late. */
const NAP_MS = 200;

function nothing() {}

/** Makes each of these methods of an object begin with a pause of that name. */
export function withPauses(object, ...names) {
  for (const name of names) {
    const method = object[name];
    object[name] = function (...args) {
      pause(name);
      return method.apply(this, args);
    };
  }
  return object;
}

/** What takes the place of an import, by the end of its name. */
const STAND_INS = {
  "node:fs": () => simulatedFs,
  "node:timers": () => ({ setTimeout: timers.setTimeout, clearTimeout: timers.clear }),
  "node:timers/promises": () => ({
    setImmediate: () => timers.sleep(),
    setTimeout: () => timers.sleep(NAP_MS),
  }),
  "/exit_hook.ts": () => ({
    listenForExit: nothing,
    isExiting: () => false,
    addExitHook: nothing,
    removeExitHook: nothing,
  }),
  "/disk/claim.ts": () => ({ claimFolder: (folder) => ({ token: { folder }, release: nothing }) }),
  "/disk/fence.ts": () => ({ checkClaim: nothing, checkMarker: nothing, identityOf: () => "" }),
  "/byte_access.ts": (real) => ({
    ...real,
    internalsOf: (cache) => withPauses(real.internalsOf(cache), "setBytes", "deleteBytes"),
  }),
};

const GLOBALS = {
  Promise: SteppedPromise,
  setInterval: timers.setInterval,
  clearInterval: timers.clear,
  performance: { now: timers.now },
  crypto: { getRandomValues: (array) => array.fill(7) },
};

const imports = new Map();

async function resolveImport({ path, resolveDir }) {
  const file = path.startsWith(".") ? resolve(resolveDir, path) : undefined;
  const name = file === undefined ? path : pathToFileURL(file).href;
  const standIn = Object.entries(STAND_INS).find(([end]) => name.endsWith(end))?.[1];
  if (standIn === undefined && file?.startsWith(FOLDER)) return { path: file };
  const real = await import(name);
  imports.set(name, standIn?.(real) ?? real);
  return { path: name, external: true };
}

const { outputFiles } = await build({
  stdin: { contents: ENTRY, resolveDir: FOLDER },
  bundle: true,
  write: false,
  format: "cjs",
  supported: { "async-await": false },
  plugins: [{ name: "imports", setup: (on) => on.onResolve({ filter: /./ }, resolveImport) }],
}).finally(stop);

const module = { exports: undefined };
const load = new Function("module", "require", ...Object.keys(GLOBALS), outputFiles[0].text);
load(module, (name) => imports.get(name), ...Object.values(GLOBALS));

/** All that `ENTRY` exports. */
export const tiers = module.exports;
