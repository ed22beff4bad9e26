// A holder can lose its folder: that is moved or replaced, or a successor takes the holder for dead.
// Fencing keeps it from harming the successor, even if that happens between a check and a change.
//
// A change that publishes or deletes is a rename, to or from a temporary name that only this holder
// uses. It makes that name, then checks its marker, then renames. A successor removes the marker,
// then the temporary names, and only then reads the folder. So the rename comes before that read, or
// fails. In any other folder at the same path the name does not exist. See spec/store/Takeover.tla.
import { existsSync, mkdirSync, rmSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { codeOf, errorWithCode, isDiskFull } from "./errors.ts";
import { type Files, tidy } from "./files.ts";
import { LOCK_FILE } from "./marker.ts";

/** What any thread needs to check a claim. It survives JSON. */
export interface FencingToken {
  readonly folder: string;
  readonly markerPath: string;
  /** A copy of the folder has the marker too, but another lock file. */
  readonly lockIdentity: string;
}

interface DenoFiles {
  statSync(path: string): { dev: number; ino: number | null };
}

const deno = (globalThis as { Deno?: DenoFiles }).Deno;

/** Every flush asks, and Deno's own `stat` takes a quarter of the time of its `node:fs` one. */
function statOf(path: string): { dev: number | bigint; ino: number | bigint | null } {
  const stat = deno?.statSync(path);
  const isExact = Number.isSafeInteger(stat?.dev) && Number.isSafeInteger(stat?.ino);
  return isExact ? stat! : statSync(path, { bigint: true });
}

/** Tells a file from any other that may come to have its path. Empty if there is none. */
export function identityOf(path: string): string {
  try {
    const { dev, ino } = statOf(path);
    return `${dev}:${ino}`;
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return "";
    throw error;
  }
}

export function claimLost({ folder }: FencingToken): Error {
  return errorWithCode(
    "ESTALE",
    `The claim on ${folder} is lost: since it was opened, the folder or its claim files were ` +
      "moved, removed or replaced. Close it, and open it again.",
  );
}

/** Throws if the folder has a new holder. That is all that a write to an open file must know. */
export function checkMarker(token: FencingToken): void {
  if (!existsSync(token.markerPath)) throw claimLost(token);
}

/** Throws unless the path still leads to the folder that was claimed, and the claim stands. */
export function checkClaim(token: FencingToken): void {
  checkMarker(token);
  if (identityOf(join(token.folder, LOCK_FILE)) !== token.lockIdentity) throw claimLost(token);
}

/**
 * File operations that fail with `ESTALE` once the claim is lost. A file that is opened with `"w"`
 * is a draft: it has a temporary name until it is renamed, and there is one at a time. With no
 * token, as on a simulated disk, it returns `files`.
 *
 * A file that is already published is changed by a write at an offset, and then `syncData`. If both
 * succeed, any successor reads the change.
 */
export function fenceFiles(files: Files, token: FencingToken | undefined): Files {
  if (token === undefined) return files;
  const draftPath = `${token.markerPath}.draft`;
  const trashPath = `${token.markerPath}.trash`;

  /** The check that follows shows that `operation` found our own folder at the path. */
  const checked = <T>(operation: () => T, undo?: (result: T) => void): T => {
    checkClaim(token);
    let result: T;
    try {
      result = operation();
    } catch (error) {
      checkClaim(token);
      throw error;
    }
    try {
      checkClaim(token);
    } catch (error) {
      tidy(() => undo?.(result));
      throw error;
    }
    return result;
  };

  const remove = (path: string): void => {
    try {
      mkdirSync(trashPath); // Prepare
    } catch (error) {
      // A full disk has no room even for that, and only a removal can make some.
      if (isDiskFull(error)) return checked(() => files.remove(path));
      if (codeOf(error) !== "EEXIST") throw error;
    }
    try {
      checked(() => files.rename(path, join(trashPath, basename(path)))); // Check, Act
    } finally {
      rmSync(trashPath, { recursive: true, force: true });
    }
  };

  return {
    open(path, mode): number {
      const open = (): number => files.open(mode === "w" ? draftPath : path, mode); // Prepare
      return checked(open, (descriptor) => files.close(descriptor));
    },
    rename: (_draft, to) => checked(() => files.rename(draftPath, to)), // Check, Act
    remove,
    list: (folder) => checked(() => files.list(folder)),
    syncFolder: (folder) => checked(() => files.syncFolder(folder)),
    size: (descriptor) => files.size(descriptor),
    read: (descriptor, target, offset) => files.read(descriptor, target, offset),
    write(descriptor, bytes, offset): number {
      if (offset !== undefined) checkMarker(token);
      return files.write(descriptor, bytes, offset);
    },
    syncData(descriptor): void {
      files.syncData(descriptor);
      checkClaim(token);
    },
    sync: (descriptor) => files.sync(descriptor),
    close: (descriptor) => files.close(descriptor),
  };
}
