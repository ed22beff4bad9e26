import { addToOwnCounter } from "../../../base/memory/counters.ts";
import type { Folder } from "../files/folder.ts";
import type { FileRecord } from "../files/manifest.ts";
import { type Control, FLUSHED, RELEASED } from "../shared/control.ts";
import { fileSetOf } from "../shared/file_sets.ts";
import { cacheNameOf, type RegionAttachments } from "../shared/regions.ts";

/**
 * What flushes and compactions share: each ends by publishing the folder's files as a new version.
 * The memstore or the files that it replaces are reclaimed once no operation can be using them.
 */
export class Versions {
  readonly control: Control;
  readonly folder: Folder;
  readonly regions: RegionAttachments;
  /** The files that the last version dropped, until they are reclaimed. */
  #obsolete: readonly FileRecord[] | undefined = [];

  constructor(control: Control, folder: Folder, regions: RegionAttachments) {
    this.control = control;
    this.folder = folder;
    this.regions = regions;
  }

  get isSettled(): boolean {
    return this.#obsolete === undefined && this.folder.isSettled;
  }

  /** After the folder's commit. Its files hold every generation below `flushed`. */
  publish(flushed: number, obsolete: readonly FileRecord[] = []): void {
    this.control.publish(fileSetOf(flushed, this.folder.records));
    this.#obsolete = obsolete;
    this.settle();
  }

  /** Finishes what the last change left to do. Nothing new starts until this has succeeded. */
  settle(): void {
    if (this.isSettled) return;
    const { control, folder, regions } = this;
    this.#obsolete ??= [];
    const obsolete = this.#obsolete;
    folder.settle();
    control.awaitGracePeriod(); // GraceIsOver
    const generation = control.memory.load(RELEASED);
    if (generation !== control.memory.load(FLUSHED)) {
      regions.memstore(generation).reset(); // Reclaim
      control.release(generation);
    }
    this.#obsolete = undefined;
    folder.sweep();
    for (const { number } of obsolete) regions.cache.deletePrefix(cacheNameOf(number));
  }

  count(counter: number, amount: number): void {
    addToOwnCounter(this.control.memory, this.control.maintenanceCounters + counter, amount);
  }
}
