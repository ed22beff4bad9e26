import { tidy } from "../../disk/files.ts";
import { OpenFile } from "../../hfile/read/open_file.ts";
import { type Folder, pathOfFile } from "../files/folder.ts";
import type { FileRecord } from "../files/manifest.ts";

/** How much a job reads in one step of maintenance. A flush waits for one slice at most. */
export const SLICE_BYTES = 2 ** 20;

/** The files that a job reads. They go around the block cache, which they would only flood. */
export class InputFiles {
  readonly files: OpenFile[] = [];

  constructor(folder: Folder, records: readonly FileRecord[]) {
    try {
      for (const { number } of records) {
        this.files.push(new OpenFile(folder.files, pathOfFile(folder.path, number)));
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    for (const file of this.files.splice(0)) tidy(() => file.close());
  }
}
