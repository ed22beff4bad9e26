// One holder for a folder. The system itself ends a claim with its process, so no kill, reboot or
// reused process id leaves one in the way: on Deno it is a file lock, and elsewhere a beacon.
//
// A claimant puts its marker in the folder, and only then looks for others. Of two that overlap,
// at least one sees the other and withdraws.
import { mkdirSync, readdirSync, realpathSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { codeOf, isLit, lightBeacon } from "./socket.ts";

const LOCK_FILE = "claim.lock";
const MARKER = /^claim-(\d+)-[0-9a-f]{8}\.(held|sock|sock\.new)$/;
/** Two claimants can both withdraw, so each tries again after a random pause. */
const ATTEMPTS = 5;
const LONGEST_PAUSE_MS = 30;

/** A folder that this thread holds. */
export interface Claim {
  /** The folder's absolute path, with no links. */
  readonly folder: string;
  /** Lets the next claimant in. A second call does nothing. */
  release(): void;
}

interface LockableFile {
  tryLockSync(exclusive: boolean): boolean;
  close(): void;
}

const deno = (globalThis as {
  Deno?: {
    FsFile?: { prototype: Partial<LockableFile> };
    openSync(path: string, options: { create: boolean; write: boolean }): LockableFile;
  };
}).Deno;
const locker = deno?.FsFile?.prototype.tryLockSync === undefined ? undefined : deno;

/** Keeps the lock of a claim that its user has dropped from being collected. */
const held = new Set<Claim>();

/** Whether a file in a folder belongs to claims, and so is none of the holder's business. */
export function isClaimFile(name: string): boolean {
  return name === LOCK_FILE || MARKER.test(name);
}

/** For a runtime that cannot try the lock: whether this process still has the lock file open. */
function holdsLock(folder: string, pid: number): boolean {
  try {
    process.kill(pid, 0);
    if (process.platform !== "linux") return true;
    const lock = statSync(join(folder, LOCK_FILE));
    return readdirSync(`/proc/${pid}/fd`).some((fd) => {
      const open = statSync(`/proc/${pid}/fd/${fd}`, { throwIfNoEntry: false });
      return open?.ino === lock.ino && open.dev === lock.dev;
    });
  } catch (error) {
    return codeOf(error) !== "ESRCH" && codeOf(error) !== "ENOENT";
  }
}

/** The process id in another live marker, if there is one. Dead ones are removed. */
async function findRival(folder: string, own: string): Promise<number | undefined> {
  for (const name of readdirSync(folder)) {
    const [, pid, kind] = MARKER.exec(name) ?? [];
    if (pid === undefined || name === own) continue;
    // Whoever has the lock knows that every other marker of a lock is dead.
    const isLive = kind === "held"
      ? locker === undefined && holdsLock(folder, Number(pid))
      : await isLit(folder, name);
    if (isLive) return Number(pid);
    rmSync(join(folder, name), { force: true });
  }
  return undefined;
}

/** Takes the lock or lights the beacon, and returns how to undo that. Nothing if it is taken. */
async function stake(folder: string, marker: string): Promise<(() => void) | undefined> {
  if (locker === undefined) {
    return await lightBeacon(folder, marker).catch((error) => {
      // A rival took the beacon for dead, in the instant before it answered.
      if (codeOf(error) === "ENOENT") return undefined;
      throw error;
    });
  }
  const lock = locker.openSync(join(folder, LOCK_FILE), { create: true, write: true });
  let isStaked = false;
  try {
    if (!lock.tryLockSync(true)) return undefined;
    writeFileSync(join(folder, marker), "");
    isStaked = true;
    return () => lock.close();
  } finally {
    if (!isStaked) lock.close();
  }
}

/** The claim, or else the process id of its holder: `NaN` if that is unknown. */
async function tryClaim(folder: string): Promise<Claim | number> {
  const kind = locker === undefined ? "sock" : "held";
  const marker = `claim-${process.pid}-${crypto.randomUUID().slice(0, 8)}.${kind}`;
  const unstake = await stake(folder, marker);
  if (unstake === undefined) {
    return Number(readdirSync(folder).map((name) => MARKER.exec(name)?.[1]).find(Boolean));
  }
  const claim: Claim = {
    folder,
    release(): void {
      if (!held.delete(claim)) return;
      try {
        rmSync(join(folder, marker), { force: true });
      } catch {
        // The next claimant will find that the marker is dead.
      }
      unstake();
    },
  };
  held.add(claim);
  const rival = await findRival(folder, marker).catch((error) => {
    claim.release();
    throw error;
  });
  if (rival !== undefined) claim.release();
  return rival ?? claim;
}

/**
 * Makes a folder if need be, and claims it until `release` or the end of this thread. `what` is
 * the class that wants it, for the refusal, whose `code` is `"EBUSY"`.
 */
export async function claimFolder(path: string, what: string): Promise<Claim> {
  try {
    mkdirSync(path, { recursive: true });
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
    const message = `Cannot open a ${what} in ${JSON.stringify(path)}: it is a file, not a folder.`;
    throw Object.assign(new Error(message), { code: "ENOTDIR" });
  }
  const folder = realpathSync(path);
  let outcome = await tryClaim(folder);
  for (let attempt = 1; attempt < ATTEMPTS && typeof outcome === "number"; attempt++) {
    await new Promise((resolve) => setTimeout(resolve, Math.random() * LONGEST_PAUSE_MS));
    outcome = await tryClaim(folder);
  }
  if (typeof outcome !== "number") return outcome;
  const cause = outcome === process.pid
    ? `this process already. In another worker, pass its \`handle\` to ${what}.attach`
    : `another process${outcome ? ` (pid ${outcome})` : ""}. Close it there, or use another folder`;
  const message = `Cannot open a ${what} in ${JSON.stringify(folder)}: it is in use by ${cause}.`;
  throw Object.assign(new Error(message), { code: "EBUSY" });
}
