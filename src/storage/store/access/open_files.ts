import { type Files, tidy } from "../../disk/files.ts";
import { type Account, type BlockCache, OpenFile } from "../../hfile/read/open_file.ts";
import { pathOfFile } from "../files/folder.ts";
import type { Settings } from "../shared/control.ts";
import { cacheNameOf } from "../shared/regions.ts";
import { checkStackRoom } from "../stack_room.ts";

/** The files that one attachment has open. They are read through the shared block cache. */
export class OpenFiles {
  /** Where their blocks have come from. */
  readonly account: Account;
  readonly #fileSystem: Files;
  readonly #folder: string;
  readonly #cache: BlockCache;
  readonly #byNumber = new Map<number, OpenFile>();

  constructor(fileSystem: Files, { folder, copiedBytes }: Settings, cache: BlockCache) {
    this.account = { cacheReads: 0, diskReads: 0, spareBytes: copiedBytes };
    this.#fileSystem = fileSystem;
    this.#folder = folder;
    this.#cache = cache;
  }

  /** Opens these files, and closes all others. If it fails, it can be run again. */
  keepOnly(numbers: readonly number[]): OpenFile[] {
    checkStackRoom();
    const kept = numbers.map((number) => this.#byNumber.get(number) ?? this.#open(number));
    for (const [number, file] of this.#byNumber) {
      if (numbers.includes(number)) continue;
      // Forgotten first: a descriptor that is closed twice may be another's by then.
      this.#byNumber.delete(number);
      tidy(() => file.close());
    }
    return kept;
  }

  #open(number: number): OpenFile {
    const file = new OpenFile(this.#fileSystem, pathOfFile(this.#folder, number));
    file.cacheAs(cacheNameOf(number), this.#cache);
    file.account = this.account;
    this.#byNumber.set(number, file);
    return file;
  }
}
