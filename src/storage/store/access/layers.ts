import { type Files, tidy } from "../../disk/files.ts";
import { PUT } from "../../hfile/format/key.ts";
import { type Account, OpenFile } from "../../hfile/read/open_file.ts";
import { Probe } from "../../hfile/read/probe.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { Owner, type OwnerOptions } from "../../../base/owners/owner.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { EPOCH, EXTRA } from "../../../base/owners/slots.ts";
import { ACTIVE, CLOSED, type Control, EDITION } from "../shared/control.ts";
import { CACHE_READS, count, DISK_READS, MEMORY_READS } from "../shared/counters.ts";
import { pathOfFile } from "../files/folder.ts";
import { type Memstore, PRESENT, UNKNOWN } from "../memstore/memstore.ts";
import { cacheNameOf, type Parts, SharedParts } from "../shared/regions.ts";

/**
 * A filter only slows the lookup of a key that is there. So after this many lookups in a row have
 * found theirs, the oldest file's filter is not asked, until one does not.
 */
const TRUSTED_RUN = 64;

/**
 * One attachment's view of a store: its memstores, then its files, newest first. They may be used
 * only between `enter` and `leave`, where no user's code runs. The steps are spec/store/Switch.tla's.
 */
export class Layers {
  readonly control: Control;
  readonly owner: Owner;
  /** What was active at `enter`. */
  active = 0;
  /** Since `refresh`: the edition, the first generation that its files lack, and those files. */
  edition = 0;
  flushed = 0;
  files: readonly OpenFile[] = [];
  /** Holds the value that `find` found. */
  readonly probe: Probe = new Probe();
  readonly #memory: Memory;
  readonly #shared: SharedParts;
  readonly #fileSystem: Files;
  readonly #epochWord: number;
  readonly #account: Account;
  #filesByNumber = new Map<number, OpenFile>();
  #epoch: number;
  #foundInARow = 0;

  constructor(control: Control, parts: Parts, files: Files, options: OwnerOptions) {
    this.control = control;
    this.#memory = control.memory;
    this.#fileSystem = files;
    this.#account = { cacheReads: 0, diskReads: 0, spareBytes: control.settings.copiedBytes };
    this.#checkStoreOpen();
    const owner = this.owner = new Owner(control.memory, control.slots, options);
    this.#epochWord = owner.base + EPOCH;
    this.#epoch = control.memory.load(this.#epochWord);
    try {
      this.#shared = new SharedParts(parts, { owner: owner.name, lockTimeoutMs: owner.timeoutMs });
    } catch (error) {
      owner.close();
      throw error;
    }
  }

  checkOpen(): void {
    this.owner.checkOpen();
    this.#checkStoreOpen();
  }

  enter(): void {
    this.owner.checkOpen();
    this.#enterAnyway();
    // Loaded after the entry, so that whoever closes the store either is seen, or waits for this.
    if (this.#memory.load(CLOSED) === 0) return;
    this.leave();
    this.#checkStoreOpen();
  }

  leave(): void {
    this.#memory.store(this.#epochWord, this.#epoch = this.#epoch + 1 | 0); // Leave
  }

  /** Catches up with the latest edition. */
  refresh(): void {
    const edition = this.#memory.load(EDITION); // LoadEdition
    if (edition !== this.edition) this.#adopt(edition);
  }

  memstore(generation: number): Memstore {
    return this.#shared.memstore(generation);
  }

  /** The generations that are in memory, newest first. After `refresh`. */
  generations(): number[] {
    return this.flushed === this.active ? [this.active] : [this.active, this.flushed];
  }

  /** Whether a padded key has a value, which is then in `probe.value`. After `refresh`. */
  find(key: Scratch): boolean {
    let state = this.#findInMap(this.active, key);
    if (state === UNKNOWN && this.flushed !== this.active) {
      state = this.#findInMap(this.flushed, key);
    }
    if (state === UNKNOWN) return this.#findInFiles(key);
    this.count(MEMORY_READS, 1);
    return state === PRESENT;
  }

  /** Counts one read, by the slowest place that files were read from since the last. */
  countRead(): void {
    const counts = this.#account;
    this.count(
      counts.diskReads > 0 ? DISK_READS : counts.cacheReads > 0 ? CACHE_READS : MEMORY_READS,
      1,
    );
    counts.diskReads = counts.cacheReads = 0;
  }

  count(counter: number, amount: number): void {
    count(this.#memory, this.owner.base + EXTRA + counter, amount);
  }

  /** What is in use of the cache, and of the memstores that are not yet flushed. */
  usedBytes(): number {
    const written = [...new Set(this.#unflushed())].filter((next) => this.control.isWritten(next));
    return this.#shared.usedBytes(written);
  }

  /** Releases all that a dead owner held, and last of all its place inside. */
  recover(name: string): void {
    this.enter();
    try {
      this.owner.recover(name, (slot) => {
        this.#shared.recover(name, this.#unflushed());
        const word = this.control.slots.base(slot) + EPOCH;
        if (this.#memory.load(word) & 1) this.#memory.add(word, 1);
      });
    } finally {
      this.leave();
    }
  }

  close(): void {
    this.#keepFiles(new Map());
    if (this.owner.isOpen) {
      this.#enterAnyway();
      try {
        this.#shared.close(this.#unflushed());
      } finally {
        this.leave();
      }
    }
    this.owner.close();
  }

  #checkStoreOpen(): void {
    if (this.#memory.load(CLOSED) === 0) return;
    throw new TypeError(
      `The store in ${this.control.settings.folder} is closed. Open it again to go on.`,
    );
  }

  #enterAnyway(): void {
    this.#memory.store(this.#epochWord, this.#epoch = this.#epoch + 1 | 0); // Enter
    this.active = this.#memory.load(ACTIVE); // LoadActive
  }

  /** As `generations`, but with no need of files, which may fail to open. */
  #unflushed(): number[] {
    return [this.active, this.control.table(this.#memory.load(EDITION)).flushed];
  }

  #findInMap(generation: number, key: Scratch): number {
    if (!this.control.isWritten(generation)) return UNKNOWN;
    return this.#shared.memstore(generation).find(key, this.probe.value); // ReadMap
  }

  #findInFiles(key: Scratch): boolean { // ReadFiles
    const files = this.files;
    const probe = this.probe.aim(key);
    const oldest = files.length - 1;
    let type = 0;
    for (let i = 0; i <= oldest && type === 0; i++) {
      const isLikely = i === oldest && this.#foundInARow === TRUSTED_RUN;
      if (isLikely || probe.mayBeIn(files[i])) type = probe.find(files[i]);
    }
    this.#foundInARow = type === 0 ? 0 : Math.min(this.#foundInARow + 1, TRUSTED_RUN);
    this.countRead();
    return type === PUT;
  }

  #adopt(edition: number): void {
    const { flushed, fileNumbers } = this.control.table(edition); // ReadTable
    // Whatever opens is kept at once, so that a failure leaks nothing.
    for (const number of fileNumbers) {
      if (this.#filesByNumber.has(number)) continue;
      const file = new OpenFile(this.#fileSystem, pathOfFile(this.control.settings.folder, number));
      file.cacheAs(cacheNameOf(number), this.#shared.cache);
      file.account = this.#account;
      this.#filesByNumber.set(number, file);
    }
    this.#keepFiles(
      new Map(fileNumbers.map((number) => [number, this.#filesByNumber.get(number)!])),
    );
    this.edition = edition;
    this.flushed = flushed;
  }

  #keepFiles(kept: Map<number, OpenFile>): void {
    for (const [number, file] of this.#filesByNumber) {
      if (!kept.has(number)) tidy(() => file.close());
    }
    this.#filesByNumber = kept;
    this.files = [...kept.values()];
  }
}
