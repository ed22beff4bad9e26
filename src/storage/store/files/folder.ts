// A store's folder, and the order of operations that keeps it whole: spec/store/Folder.tla.
import { join } from "node:path";
import { damaged } from "../../hfile/errors.ts";
import { type Files, readAll, tidy, writeAll } from "../../disk/files.ts";
import type { OpenFile } from "../../hfile/read/open_file.ts";
import { CorruptionError } from "../../../base/errors/errors.ts";
import { type FileRecord, type Manifest, manifestBytes, parseManifest } from "./manifest.ts";

const MANIFEST = "store.manifest";
const DRAFT = "store.manifest.new";
const DATA_FILE = /^store-(\d{8,10})\.hfile$/;
const MAX_MANIFEST_BYTES = 2 ** 20;

export function pathOfFile(folder: string, number: number): string {
  return join(folder, `store-${String(number).padStart(8, "0")}.hfile`);
}

function fileNumbersIn(names: readonly string[]): number[] {
  return names.flatMap((name) => DATA_FILE.exec(name)?.slice(1).map(Number) ?? []);
}

function withFile<T>(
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

/** Undefined if the folder holds no store. It changes nothing. */
export function readManifest(files: Files, folder: string): Manifest | undefined {
  const names = files.list(folder);
  const numbers = fileNumbersIn(names);
  const path = join(folder, MANIFEST);
  if (!names.includes(MANIFEST)) {
    if (numbers.length === 0) return undefined;
    throw new CorruptionError(`${path} is missing, though the folder holds the files of a store.`);
  }
  const manifest = withFile(files, path, "r", (descriptor) => {
    const sizeBytes = files.size(descriptor);
    if (sizeBytes > MAX_MANIFEST_BYTES) throw damaged(path, 0, "it is too large for a manifest");
    const bytes = new Uint8Array(sizeBytes);
    if (!readAll(files, descriptor, bytes, 0)) throw damaged(path, 0, "it is truncated");
    return parseManifest(path, bytes);
  });
  const lost = manifest.files.find(({ number }) => !numbers.includes(number));
  if (lost === undefined) return manifest;
  throw new CorruptionError(
    `${pathOfFile(folder, lost.number)} is missing, though ${MANIFEST} lists it.`,
  );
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

  constructor(files: Files, path: string, manifest: Manifest) {
    this.files = files;
    this.path = path;
    this.#manifest = manifest;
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
    if (this.#pending === "save") return this.commit(this.records); // SaveAgain
    if (this.#pending === "nothing") return;
    const numbers = fileNumbersIn(this.files.list(this.path));
    this.#lastNumber = numbers.reduce((a, b) => Math.max(a, b), 0);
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

  /** Removes a file that was started, unless a manifest may name it. */
  discard(number: number): void {
    if (this.#drafts.delete(number)) tidy(() => this.files.remove(pathOfFile(this.path, number)));
  }

  /** Makes these the store's files, all at once and for good. Each has been synced. */
  commit(records: readonly FileRecord[]): void {
    const { files, path } = this;
    const manifest = { ...this.#manifest, files: records };
    files.syncFolder(path); // SyncFileName
    withFile(files, join(path, DRAFT), "w", (descriptor) => { // WriteAndSyncDraft
      writeAll(files, descriptor, manifestBytes(manifest));
      files.sync(descriptor);
    });
    this.#pending = "save";
    for (const { number } of records) this.#drafts.delete(number);
    files.rename(join(path, DRAFT), join(path, MANIFEST)); // Rename: the commit point.
    files.syncFolder(path); // SyncRename
    this.#pending = "nothing";
    this.#manifest = manifest;
  }

  /** Removes the files that nothing names. One that resists is left for the next sweep. */
  sweep(): void {
    tidy(() => {
      for (const number of fileNumbersIn(this.files.list(this.path))) {
        if (this.#drafts.has(number) || this.records.some((record) => record.number === number)) {
          continue;
        }
        tidy(() => this.files.remove(pathOfFile(this.path, number))); // Sweep
      }
    });
  }
}
