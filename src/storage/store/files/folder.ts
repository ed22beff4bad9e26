// A store's folder, and the order of operations that keeps it whole: spec/store/Folder.tla.
import { join } from "node:path";
import { damaged } from "../../hfile/errors.ts";
import { type Files, readAll, tidy, writeAll } from "../../disk/files.ts";
import type { OpenFile } from "../../hfile/read/open_file.ts";
import { CorruptionError } from "../../../base/errors/errors.ts";
import { type FileRecord, type Manifest, manifestBytes, parseManifest } from "./manifest.ts";

export const MANIFEST = "store.manifest";
const DRAFT = "store.manifest.new";
const DATA_FILE = /^store-(\d{8,10})\.hfile$/;
const LOG_FILE = /^store-(\d{8,10})\.log$/;
const MAX_MANIFEST_BYTES = 2 ** 20;

export function pathOfFile(folder: string, number: number): string {
  return join(folder, `store-${String(number).padStart(8, "0")}.hfile`);
}

export function pathOfLog(folder: string, number: number): string {
  return join(folder, `store-${String(number).padStart(8, "0")}.log`);
}

function numbersIn(names: readonly string[], pattern: RegExp): number[] {
  return names.flatMap((name) => pattern.exec(name)?.slice(1).map(Number) ?? []);
}

function highestOf(numbers: readonly number[]): number {
  return numbers.reduce((a, b) => Math.max(a, b), 0);
}

export function withFile<T>(
  files: Files,
  path: string,
  mode: "r" | "w",
  use: (descriptor: number) => T,
): T {
  const descriptor = files.open(path, mode);
  try {
    return use(descriptor);
  } finally {
    // What was written has been synced, or is given up.
    tidy(() => files.close(descriptor));
  }
}

/** The manifest alone, with no look at the files that it lists. */
export function loadManifest(files: Files, folder: string): Manifest {
  const path = join(folder, MANIFEST);
  return withFile(files, path, "r", (descriptor) => {
    const sizeBytes = files.size(descriptor);
    if (sizeBytes > MAX_MANIFEST_BYTES) throw damaged(path, 0, "it is too large for a manifest");
    const bytes = new Uint8Array(sizeBytes);
    if (!readAll(files, descriptor, bytes, 0)) throw damaged(path, 0, "it is truncated");
    return parseManifest(path, bytes);
  });
}

/** Undefined if the folder holds no store. It changes nothing. */
export function readManifest(files: Files, folder: string): Manifest | undefined {
  const names = files.list(folder);
  const numbers = numbersIn(names, DATA_FILE);
  const logNumbers = numbersIn(names, LOG_FILE);
  const path = join(folder, MANIFEST);
  if (!names.includes(MANIFEST)) {
    if (numbers.length + logNumbers.length === 0) return undefined;
    throw new CorruptionError(`${path} is missing, though the folder holds the files of a store.`);
  }
  const manifest = loadManifest(files, folder);
  const lost = manifest.files.find(({ number }) => !numbers.includes(number));
  if (lost !== undefined) throw missing(pathOfFile(folder, lost.number));
  const { log } = manifest;
  if (log !== undefined && !logNumbers.includes(log.number)) {
    throw missing(pathOfLog(folder, log.number));
  }
  return manifest;
}

export function missing(path: string): CorruptionError {
  return new CorruptionError(`${path} is missing, though ${MANIFEST} lists it.`);
}

/** A sound HFile under the right name may still be another: from a backup, or from another store. */
export function checkFiles(opened: readonly OpenFile[], manifest: Manifest): void {
  manifest.files.forEach(({ bytes, cells }, i) => {
    const { path, sizeBytes, trailer: { cellCount } } = opened[i].blocks;
    if (sizeBytes === bytes && cellCount === cells) return;
    throw new CorruptionError(
      `${path} is not the file that ${MANIFEST} lists: it has ${cellCount} cells in ${sizeBytes} ` +
        `bytes, rather than ${cells} in ${bytes}.`,
    );
  });
}

/** Maintenance's hold on a folder. Nobody else changes it. */
export class Folder {
  readonly files: Files;
  readonly path: string;
  #manifest: Manifest;
  /** What must succeed before anything is removed. The disk's manifest is in doubt until then. */
  #pending: "sync" | "save" | "nothing" = "sync";
  /** The files that are being written. */
  readonly #drafts = new Set<number>();
  #lastNumber = 0;
  #lastLogNumber = 0;

  constructor(files: Files, path: string, manifest: Manifest) {
    this.files = files;
    this.path = path;
    this.#manifest = manifest;
  }

  get manifest(): Manifest {
    return this.#manifest;
  }

  /** Newest first. */
  get records(): readonly FileRecord[] {
    return this.#manifest.files;
  }

  get isSettled(): boolean {
    return this.#pending === "nothing";
  }

  /** Makes sure that a crash would leave `records`. It comes before any other change. */
  settle(): void {
    if (this.#pending === "save") return this.commit(this.#manifest); // SaveAgain
    if (this.#pending === "nothing") return;
    const names = this.files.list(this.path);
    this.#lastNumber = highestOf(numbersIn(names, DATA_FILE));
    this.#lastLogNumber = highestOf(numbersIn(names, LOG_FILE));
    this.files.syncFolder(this.path); // SyncOnOpen
    this.#pending = "nothing";
  }

  /** Starts a file, which must be passed to `commit` or `discard`. */
  create(): { number: number; descriptor: number } {
    this.#lastNumber++;
    const number = this.#lastNumber;
    const descriptor = this.files.open(pathOfFile(this.path, number), "wx");
    this.#drafts.add(number);
    return { number, descriptor };
  }

  nextLogNumber(): number {
    this.#lastLogNumber++;
    return this.#lastLogNumber;
  }

  /** Removes a file that was started, unless a manifest may name it. */
  discard(number: number): void {
    if (this.#drafts.delete(number)) tidy(() => this.files.remove(pathOfFile(this.path, number)));
  }

  /** Makes these the store's files, and its log if one is given, at once and for good. All are synced. */
  commit(change: Pick<Manifest, "files" | "log">): void {
    const { files, path } = this;
    const manifest = { ...this.#manifest, ...change };
    files.syncFolder(path); // SyncFileName
    withFile(files, join(path, DRAFT), "w", (descriptor) => { // WriteAndSyncDraft
      writeAll(files, descriptor, manifestBytes(manifest));
      files.sync(descriptor);
    });
    this.#pending = "save";
    for (const { number } of manifest.files) this.#drafts.delete(number);
    files.rename(join(path, DRAFT), join(path, MANIFEST)); // Rename: the commit point.
    files.syncFolder(path); // SyncRename
    this.#pending = "nothing";
    this.#manifest = manifest;
  }

  /** Removes the files that nothing names. One that resists is left for the next sweep. */
  sweep(): void {
    tidy(() => {
      const names = this.files.list(this.path);
      for (const number of numbersIn(names, LOG_FILE)) {
        if (number === this.#manifest.log?.number) continue;
        tidy(() => this.files.remove(pathOfLog(this.path, number)));
      }
      for (const number of numbersIn(names, DATA_FILE)) {
        if (this.#drafts.has(number) || this.records.some((record) => record.number === number)) {
          continue;
        }
        tidy(() => this.files.remove(pathOfFile(this.path, number))); // Sweep
      }
    });
  }
}
