// A marker is the entry that a claimant puts in a folder. All versions must agree on these names.
//
//   claim-<pid>-<id>.held    an empty file. Its owner has the lock
//   claim-0<pid>-<id>.sock   a socket. Its owner has the lock too
//   claim-<pid>-<id>.sock    a socket. Its owner has no lock
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { codeOf } from "./errors.ts";

export const LOCK_FILE = "claim.lock";
const MARKER = /^claim-(\d+)-[0-9a-f]{8}\.(held|sock)$/;
/** What a claimant keeps beside its marker for a moment. */
const TEMPORARY = /^claim-\d+-[0-9a-f]{8}\.(held|sock)\.(new|draft|trash)$/;

export interface Marker {
  readonly name: string;
  /** In its owner's PID namespace, which need not be ours. */
  readonly pid: number;
  readonly isSocket: boolean;
  /** If so, its owner is dead once anyone else has the lock. */
  readonly hasLock: boolean;
}

export function newMarkerName({ isSocket, hasLock }: Pick<Marker, "isSocket" | "hasLock">): string {
  const id = crypto.randomUUID().slice(0, 8);
  if (!isSocket) return `claim-${process.pid}-${id}.held`;
  return `claim-${hasLock ? "0" : ""}${process.pid}-${id}.sock`;
}

export function markersIn(folder: string): Marker[] {
  return readdirSync(folder).flatMap((name) => {
    const [, digits, kind] = MARKER.exec(name) ?? [];
    if (digits === undefined) return [];
    const isSocket = kind === "sock";
    return { name, pid: Number(digits), isSocket, hasLock: !isSocket || digits.startsWith("0") };
  });
}

export function isTemporary(name: string): boolean {
  return TEMPORARY.test(name);
}

/** Whether a file in a folder belongs to claims, and so is none of the holder's business. */
export function isClaimFile(name: string): boolean {
  return name === LOCK_FILE || MARKER.test(name) || isTemporary(name);
}

/** The last resort, blind to other PID namespaces: whether a process has the lock file open. */
export function seemsToHaveLock(folder: string, pid: number): boolean {
  try {
    process.kill(pid, 0);
    if (process.platform !== "linux") return true;
    const lock = statSync(join(folder, LOCK_FILE));
    return readdirSync(`/proc/${pid}/fd`).some((descriptor) => {
      const open = statSync(`/proc/${pid}/fd/${descriptor}`, { throwIfNoEntry: false });
      return open?.ino === lock.ino && open.dev === lock.dev;
    });
  } catch (error) {
    return codeOf(error) !== "ESRCH" && codeOf(error) !== "ENOENT";
  }
}
