import * as fs from "node:fs";
import process from "node:process";

/** Every file operation of HFiles and stores, so that tests can put a fault in each. */
export interface Files {
  /** `"wx"` creates a file, and fails if it exists. */
  open(path: string, mode: "r" | "w" | "wx"): number;
  size(descriptor: number): number;
  /** Returns how many bytes it read, which may be too few. */
  read(descriptor: number, target: Uint8Array, offset: number): number;
  /** With no offset, it appends. Returns how many bytes it wrote, which may be too few. */
  write(descriptor: number, bytes: Uint8Array, offset?: number): number;
  sync(descriptor: number): void;
  /** As `sync`, but it may leave out the file's times. */
  syncData(descriptor: number): void;
  close(descriptor: number): void;
  rename(from: string, to: string): void;
  remove(path: string): void;
  list(folder: string): string[];
  /** Makes a folder's names durable. */
  syncFolder(folder: string): void;
}

export const realFiles: Files = {
  open: (path, mode) => fs.openSync(path, mode),
  size: (descriptor) => fs.fstatSync(descriptor).size,
  read: (descriptor, target, offset) => fs.readSync(descriptor, target, 0, target.length, offset),
  write: (descriptor, bytes, offset) => fs.writeSync(descriptor, bytes, 0, bytes.length, offset),
  sync: (descriptor) => fs.fsyncSync(descriptor),
  syncData: (descriptor) => fs.fdatasyncSync(descriptor),
  close: (descriptor) => fs.closeSync(descriptor),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.unlinkSync(path),
  list: (folder) => fs.readdirSync(folder),
  syncFolder(folder) {
    // Windows cannot sync a folder.
    if (process.platform === "win32") return;
    const descriptor = fs.openSync(folder, "r");
    try {
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
  },
};

/** Fills `target`. False if the file ends first. */
export function readAll(
  files: Files,
  descriptor: number,
  target: Uint8Array,
  offset: number,
): boolean {
  let done = 0;
  while (done < target.length) {
    const rest = done === 0 ? target : target.subarray(done);
    const count = files.read(descriptor, rest, offset + done);
    if (count === 0) return false;
    done += count;
  }
  return true;
}

/** With no offset, it appends. */
export function writeAll(
  files: Files,
  descriptor: number,
  bytes: Uint8Array,
  offset?: number,
): void {
  let done = 0;
  while (done < bytes.length) {
    const at = offset === undefined ? undefined : offset + done;
    const count = files.write(descriptor, bytes.subarray(done), at);
    if (count === 0) throw new Error("The disk accepted no bytes of a write.");
    done += count;
  }
}

/** Runs a clean-up step whose own failure must not hide an earlier one, and harms no data. */
export function tidy(step: () => void): void {
  try {
    step();
  } catch {
    // At worst a file stays behind.
  }
}
