// The system's exclusive lock on a file: `flock`. It belongs to an open file, so it ends with its
// process however that ends, stays while the process is only stopped, and means the same in every
// container that shares the file. Each runtime has its own way to it.
import { closeSync, constants, openSync } from "node:fs";
import process from "node:process";
import { codeOf } from "./errors.ts";

/** macOS takes the lock as it opens a file with this flag, which `node:fs` does not name. */
const O_EXLOCK = 0x20;
/** Where a lock can only be waited for: how long, if it may be busy and if it should be free. */
const WATCH_MS = 200;
const LOCK_MS = 2000;

/** Waits for the lock and drops it. An unreferenced thread can do that and keep no process alive. */
const WATCHER_SOURCE = `import("node:worker_threads").then(({ parentPort, workerData }) => {
  const file = Deno.openSync(workerData, { create: true, write: true });
  parentPort.postMessage("waiting");
  file.lockSync(true);
  file.close();
  parentPort.postMessage("free");
});`;

/** `"busy"` if someone else has it, and `"unavailable"` if this runtime has no way to it here. */
export type LockResult = FileLock | "busy" | "unavailable";

/** A lock that this thread has. */
export interface FileLock {
  close(): void;
}

interface DenoFile extends FileLock {
  tryLockSync(isExclusive: boolean): boolean;
  lock(isExclusive: boolean): Promise<void>;
}

const EXCLUSIVE = true;

const deno = (globalThis as {
  Deno?: {
    FsFile?: { prototype: Partial<DenoFile> };
    openSync(path: string, options: { create: boolean; write: boolean }): DenoFile;
  };
}).Deno;

/** As in Deno 2.9. */
export const hasBuiltInTryLock: boolean = deno?.FsFile?.prototype.tryLockSync !== undefined;

/** As in Deno 2.5. Such a runtime needs `waitForLock` in place of `tryLock`. */
export const canOnlyWaitForLock: boolean = !hasBuiltInTryLock &&
  deno?.FsFile?.prototype.lock !== undefined;

/** Takes the lock on a file, which is made if need be, unless it would have to wait. */
export async function tryLock(path: string): Promise<LockResult> {
  if (hasBuiltInTryLock) return tryLockInDeno(path);
  if (deno !== undefined || process.platform === "win32") {
    closeSync(openLockFile(path));
    return "unavailable";
  }
  return process.platform === "darwin" ? tryLockByFlag(path) : await tryLockByCommand(path);
}

function tryLockInDeno(path: string): LockResult {
  const file = deno!.openSync(path, { create: true, write: true });
  let isLocked = false;
  try {
    isLocked = file.tryLockSync(EXCLUSIVE);
    return isLocked ? file : "busy";
  } finally {
    if (!isLocked) file.close();
  }
}

function openLockFile(path: string, flags = 0): number {
  try {
    return openSync(path, constants.O_RDWR | constants.O_CREAT | flags);
  } catch (error) {
    if (codeOf(error) !== "EACCES") throw error;
    // Another user made it. A local disk locks a file that is open for reading just as well.
    return openSync(path, constants.O_RDONLY | constants.O_CREAT | flags);
  }
}

function tryLockByFlag(path: string): LockResult {
  const open = (): LockResult => {
    try {
      const descriptor = openLockFile(path, O_EXLOCK | constants.O_NONBLOCK);
      return { close: () => closeSync(descriptor) };
    } catch (error) {
      return codeOf(error) === "EAGAIN" ? "busy" : "unavailable";
    }
  };
  const lock = open();
  if (typeof lock === "string") return lock;
  // A runtime that drops the flag would let a second one through too.
  const second = open();
  if (second === "busy") return lock;
  if (typeof second !== "string") second.close();
  lock.close();
  return "unavailable";
}

/**
 * Node and Bun have no call for it, so the system's `flock` command locks a file that is open here.
 * The lock stays with that open file once the command has ended.
 */
async function tryLockByCommand(path: string): Promise<LockResult> {
  const descriptor = openLockFile(path);
  try {
    const { spawnSync } = await import("node:child_process");
    const { status, stderr } = spawnSync("flock", ["-xn", "0"], {
      stdio: [descriptor, "ignore", "pipe"],
      env: { PATH: "/usr/bin:/bin:/usr/local/bin:/run/current-system/sw/bin" },
    });
    if (status === 0) return { close: () => closeSync(descriptor) };
    closeSync(descriptor);
    return status === 1 && stderr.length === 0 ? "busy" : "unavailable";
  } catch {
    // This process may not start another.
    closeSync(descriptor);
    return "unavailable";
  }
}

/**
 * Takes the lock if it comes soon. The wait cannot be cancelled, and keeps the process alive until
 * the lock is free: so if `mayBeBusy`, another thread first finds out whether it is.
 */
export async function waitForLock(
  path: string,
  { mayBeBusy }: { mayBeBusy: boolean },
): Promise<LockResult> {
  if (mayBeBusy && !await isFreeSoon(path)) return "busy";
  const file = deno!.openSync(path, { create: true, write: true });
  const locking = file.lock(EXCLUSIVE);
  const close = (): void => file.close();
  try {
    if (await resolvesWithin(locking, LOCK_MS)) return file;
  } catch {
    close();
    return "unavailable";
  }
  locking.then(close, close);
  return "busy";
}

/** By path, the end of each thread that still waits, so that trying again starts no more. */
const watches = new Map<string, Promise<void>>();

async function isFreeSoon(path: string): Promise<boolean> {
  if (!watches.has(path)) await startWatcher(path);
  return await resolvesWithin(watches.get(path) ?? Promise.resolve(), WATCH_MS);
}

async function startWatcher(path: string): Promise<void> {
  const { Worker } = await import("node:worker_threads");
  const watcher = new Worker(WATCHER_SOURCE, { eval: true, workerData: path });
  const hearing = (word: string): Promise<void> =>
    new Promise((resolve) => {
      watcher.on("message", (message) => message === word && resolve());
      watcher.on("error", () => resolve());
    });
  const end = hearing("free").then(() => {
    watches.delete(path);
    void watcher.terminate();
  });
  watches.set(path, end);
  await hearing("waiting");
  watcher.unref();
}

function resolvesWithin(promise: Promise<void>, timeoutMs: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, timeoutMs, false);
    promise.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}
