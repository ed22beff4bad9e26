import { codeOf } from "../../disk/errors.ts";
import { type Files, tidy } from "../../disk/files.ts";
import { loadManifest, missing, pathOfFile } from "../files/folder.ts";
import type { FileRecord, Manifest } from "../files/manifest.ts";

/** A file of the store that can be read until it is closed, even if a compaction removes it. */
export interface PinnedFile {
  readonly record: FileRecord;
  readonly path: string;
  readonly descriptor: number;
}

/** The files of one manifest of a running store. Maintenance never waits for their reader. */
export class PinnedFiles {
  readonly manifest: Manifest;
  readonly list: PinnedFile[] = [];
  readonly #files: Files;

  private constructor(files: Files, manifest: Manifest) {
    this.#files = files;
    this.manifest = manifest;
  }

  /** Opens those of the latest manifest. */
  static open(files: Files, folder: string): PinnedFiles {
    let manifest = loadManifest(files, folder);
    // Bounded: a round is lost only to a compaction that has finished.
    while (true) {
      const pinned = new PinnedFiles(files, manifest);
      const lost = pinned.#openAll(folder);
      if (lost === undefined) return pinned;
      manifest = loadManifest(files, folder);
      const isStillListed = manifest.files.some(({ number }) => number === lost.number);
      if (isStillListed) throw missing(pathOfFile(folder, lost.number));
    }
  }

  close(): void {
    for (const { descriptor } of this.list.splice(0)) tidy(() => this.#files.close(descriptor));
  }

  /** If a file is gone, it returns that one, and holds none. */
  #openAll(folder: string): FileRecord | undefined {
    for (const record of this.manifest.files) {
      const path = pathOfFile(folder, record.number);
      try {
        this.list.push({ record, path, descriptor: this.#files.open(path, "r") });
      } catch (error) {
        this.close();
        if (codeOf(error) === "ENOENT") return record;
        throw error;
      }
    }
    return undefined;
  }
}
