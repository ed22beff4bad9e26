// From a path to a running store: claim the folder, read it, make the memory, and start maintenance.
import { dirname } from "node:path";
import { Worker } from "node:worker_threads";
import { attaching } from "../../base/owners/attaching.ts";
import { type Claim, claimFolder } from "../disk/claim.ts";
import { fenceFiles } from "../disk/fence.ts";
import { type Files, realFiles, tidy } from "../disk/files.ts";
import { checkPath } from "../disk/paths.ts";
import { InlineRunner, type Runner } from "./background/runner.ts";
import { startThread, type StartWorker } from "./background/thread.ts";
import { checkFiles, Folder, readManifest } from "./files/folder.ts";
import type { Manifest } from "./files/manifest.ts";
import { replayLog } from "./log/replay.ts";
import { checkStoreOptions, emptyManifest, type StoreOptions } from "./options.ts";
import { Session } from "./session.ts";
import { Control } from "./shared/control.ts";
import { fileSetOf } from "./shared/file_sets.ts";
import { createRegions } from "./shared/regions.ts";

/** What a store needs of the world. Tests supply one that fails. */
export interface Host {
  readonly files: Files;
  claim(folder: string): Promise<Claim>;
  readonly startWorker: StartWorker;
}

export const realHost: Host = {
  files: realFiles,
  claim: (folder) => claimFolder(folder, "Store"),
  startWorker: (source, options) => new Worker(source, options),
};

/** Returns the opener's session, which owns the folder and its maintenance. */
export async function openSession<K, V>(
  path: unknown,
  options: StoreOptions<K, V>,
  host: Host = realHost,
): Promise<Session<K, V>> {
  const { memstoreBytes, cacheBytes, background, ...settings } = checkStoreOptions(options);
  const runner = await runnerFor(checkPath("The folder", path), background, host);
  const { folder, token: claim } = runner;
  const files = fenceFiles(host.files, claim);
  let session: Session<K, V> | undefined;
  try {
    const stored = readManifest(files, folder);
    const manifest = stored ?? emptyManifest(options);
    const { keys, values } = manifest;
    const control = Control.create({ ...settings, folder, claim, keys, values });
    control.publish(fileSetOf(0, manifest.files));
    const regions = createRegions(control.handle, { memstoreBytes, cacheBytes });
    session = attaching(() => new Session(regions, options, host.files));
    const { layers } = session;
    layers.inside(() => layers.refresh());
    checkFiles(layers.files, manifest);
    if (stored === undefined) createStore(files, folder, manifest);
    await runner.start(regions, replayLog(files, layers, manifest));
    session.own(runner);
    return session;
  } catch (error) {
    session?.detach();
    await runner.stop();
    throw error;
  }
}

function createStore(files: Files, folder: string, manifest: Manifest): void {
  new Folder(files, folder, manifest).commit(manifest);
  // The folder may be new too. Its parent need not be ours to read.
  tidy(() => files.syncFolder(dirname(folder)));
}

/** `background` is the user's option. */
async function runnerFor(
  path: string,
  background: boolean | undefined,
  host: Host,
): Promise<Runner> {
  if (background !== false) {
    const outcome = await startThread(path, host.startWorker);
    if (typeof outcome !== "string") return outcome;
    if (background === true) {
      throw new Error(
        `Cannot start a thread for the store: ${outcome}. Use \`background: false\`.`,
      );
    }
  }
  return new InlineRunner(await host.claim(path), host.files);
}
