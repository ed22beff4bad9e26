// One holder for a folder, whatever its runtime or container.
//
// The claim is the system's lock on `claim.lock`, so no kill, reboot or reused process id leaves one
// in the way. The holder also puts a marker in the folder, and only then looks for others: of two
// that overlap, at least one sees the other and withdraws. Where it can be, the marker is a socket,
// which speaks for the holder to those that have no lock: version 0.1.0 outside Deno 2.9, and a
// system with no `flock`. A holder whose marker is gone has lost the folder: see fence.ts.
import { mkdirSync, readdirSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { codeOf, errorWithCode } from "./errors.ts";
import { type FencingToken, identityOf } from "./fence.ts";
import {
  canOnlyWaitForLock,
  hasBuiltInTryLock,
  type LockResult,
  tryLock,
  waitForLock,
} from "./file_lock.ts";
import { tidy } from "./files.ts";
import {
  isTemporary,
  LOCK_FILE,
  type Marker,
  markersIn,
  newMarkerName,
  seemsToHaveLock,
} from "./marker.ts";
import { listenAs, type Liveness, probeSocket } from "./socket.ts";

/** Two claimants can both withdraw, so each tries again after a random pause. */
const ATTEMPTS = 5;
const LONGEST_PAUSE_MS = 30;
const WHOLE_TREE = { recursive: true, force: true, maxRetries: 3 };

/** A folder that this thread holds. */
export interface Claim {
  /** The folder's absolute path, with no links. */
  readonly folder: string;
  /** Absent on a simulated disk. */
  readonly token?: FencingToken;
  /** Lets the next claimant in. A second call does nothing. */
  release(): void;
}

/** Why an attempt failed. */
interface Refusal {
  readonly rival: Marker | undefined;
  /** True if the rival may be dead, but this process has no way to tell. */
  readonly isInDoubt?: boolean;
}

/** Keeps the lock of a claim that its user has dropped from being collected. */
const held = new Set<Claimant>();

/** One attempt at a folder. If it wins, it is the claim. */
class Claimant implements Claim {
  readonly folder: string;
  token!: FencingToken;
  readonly #lockPath: string;
  #lock: LockResult = "unavailable";
  #markerName: string | undefined = undefined;
  #stopListening: (() => void) | undefined = undefined;

  constructor(folder: string) {
    this.folder = folder;
    this.#lockPath = join(folder, LOCK_FILE);
    held.add(this);
  }

  /** Returns nothing if it has won. Otherwise, and if it throws, it must be released. */
  async contend({ isLastAttempt }: { isLastAttempt: boolean }): Promise<Refusal | undefined> {
    const { folder } = this;
    if (!canOnlyWaitForLock) this.#lock = await tryLock(this.#lockPath);
    if (this.#lock === "busy" && !(isLastAttempt && await isLockOrphaned(folder))) {
      return { rival: markersIn(folder)[0] };
    }
    if (!await this.#placeMarker()) return { rival: undefined };

    const others = markersIn(folder).filter(({ name }) => name !== this.#markerName);
    const answers = await Promise.all(others.map((marker) => probe(folder, marker)));
    if (answers.includes("live")) return { rival: others[answers.indexOf("live")] };
    if (canOnlyWaitForLock) {
      this.#lock = await waitForLock(this.#lockPath, { mayBeBusy: others.length > 0 });
      if (this.#lock === "busy") return { rival: others[0] };
    }
    const silent = others.filter((_, index) => answers[index] === "unknown");
    const rival = silent.find((marker) => !this.#isProvedDead(marker));
    if (rival !== undefined) return { rival, isInDoubt: rival.isSocket };

    // A claimant that had the lock before this one may have taken it for dead.
    const markerPath = join(folder, this.#markerName!);
    if (identityOf(markerPath) === "") return { rival: undefined };
    this.#evict(others);
    this.token = { folder, markerPath, lockIdentity: identityOf(this.#lockPath) };
    return undefined;
  }

  release(): void {
    if (!held.delete(this)) return;
    // If one stays, the next claimant will find that it is dead.
    for (const suffix of this.#markerName === undefined ? [] : ["", ".draft", ".trash"]) {
      tidy(() => rmSync(join(this.folder, this.#markerName + suffix), WHOLE_TREE));
    }
    this.#stopListening?.();
    if (typeof this.#lock === "object") this.#lock.close();
  }

  /** False if a rival took it for dead, in the instant before it answered. */
  async #placeMarker(): Promise<boolean> {
    const hasLock = canOnlyWaitForLock || typeof this.#lock === "object";
    // A Deno that can try a lock may ask for a network permission to listen.
    if (!hasBuiltInTryLock) {
      try {
        this.#markerName = newMarkerName({ isSocket: true, hasLock });
        this.#stopListening = await listenAs(this.folder, this.#markerName);
        return true;
      } catch (error) {
        if (codeOf(error) === "ENOENT") return false;
        if (!hasLock) throw error;
      }
    }
    this.#markerName = newMarkerName({ isSocket: false, hasLock });
    writeFileSync(join(this.folder, this.#markerName), "");
    return true;
  }

  /** For a marker that gives no answer itself. */
  #isProvedDead({ hasLock, isSocket, pid }: Marker): boolean {
    if (!hasLock || this.#lock === "busy") return false;
    if (this.#lock !== "unavailable") return true;
    return !isSocket && !seemsToHaveLock(this.folder, pid);
  }

  /** Fences off those that it takes for dead. The order is what makes that safe. */
  #evict(dead: readonly Marker[]): void {
    const { folder } = this;
    for (const { name, hasLock } of dead) {
      // While an orphaned lock lasts, its marker is what tells the next claimant so.
      if (hasLock && this.#lock === "busy") continue;
      rmSync(join(folder, name), { force: true }); // RemoveMarker
    }
    for (const name of readdirSync(folder).filter(isTemporary)) {
      rmSync(join(folder, name), WHOLE_TREE); // RemoveTemporaries
    }
  }
}

async function probe(folder: string, marker: Marker): Promise<Liveness> {
  if (!marker.isSocket) return "unknown";
  // The lock will tell, so there is no need to prompt for a permission.
  if (marker.hasLock && hasBuiltInTryLock && !mayUseNetwork()) return "unknown";
  return await probeSocket(folder, marker.name);
}

function mayUseNetwork(): boolean {
  type Permissions = { querySync?(permission: { name: "net" }): { state: string } };
  const { Deno } = globalThis as { Deno?: { permissions?: Permissions } };
  return Deno?.permissions?.querySync?.({ name: "net" }).state === "granted";
}

/** When a thread of Bun ends, its sockets close, but its files stay open and so keep their locks. */
async function isLockOrphaned(folder: string): Promise<boolean> {
  if (hasBuiltInTryLock) return false;
  const lockers = markersIn(folder).filter(({ hasLock }) => hasLock);
  const answers = await Promise.all(lockers.map((marker) => probe(folder, marker)));
  return answers.length > 0 && answers.every((answer) => answer === "dead");
}

function causeOf({ rival, isInDoubt }: Refusal, what: string): string {
  if (rival === undefined) return "it is in use by another process or thread";
  if (isInDoubt) {
    return `it may be in use by another process (pid ${rival.pid}), whose socket this one may not ` +
      `try. On Deno, run once with --allow-net. Or, if that process has ended, delete ${rival.name}`;
  }
  if (rival.pid === process.pid) {
    return "it is in use by this process already, or by one with its pid in another container. " +
      `In another worker, pass its \`handle\` to ${what}.attach`;
  }
  return `it is in use by another process (pid ${rival.pid}). Close it there, or use another folder`;
}

/**
 * Makes a folder if need be, and claims it until `release` or the end of this thread. `what` is
 * the class that wants it, for the refusal, whose `code` is `"EBUSY"`.
 */
export async function claimFolder(path: string, what: string): Promise<Required<Claim>> {
  const refuse = (code: string, at: string, cause: string): Error =>
    errorWithCode(code, `Cannot open a ${what} in ${JSON.stringify(at)}: ${cause}.`);
  try {
    mkdirSync(path, { recursive: true });
  } catch (error) {
    throw codeOf(error) === "EEXIST"
      ? refuse("ENOTDIR", path, "it is a file, not a folder")
      : error;
  }
  const folder = realpathSync(path);
  for (let attempt = 1;; attempt++) {
    const isLastAttempt = attempt === ATTEMPTS;
    const claimant = new Claimant(folder);
    const refusal = await claimant.contend({ isLastAttempt }).catch((error) => {
      claimant.release();
      throw error;
    });
    if (refusal === undefined) return claimant;
    claimant.release();
    if (isLastAttempt) throw refuse("EBUSY", folder, causeOf(refusal, what));
    await new Promise((resolve) => setTimeout(resolve, Math.random() * LONGEST_PAUSE_MS));
  }
}
