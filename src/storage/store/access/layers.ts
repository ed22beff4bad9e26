import { addToOwnCounter } from "../../../base/memory/counters.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { Owner, type RecoveryOptions } from "../../../base/owners/owner.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { EPOCH, EXTRA } from "../../../base/owners/slots.ts";
import type { Files } from "../../disk/files.ts";
import { PUT } from "../../hfile/format/key.ts";
import type { OpenFile } from "../../hfile/read/open_file.ts";
import { Probe } from "../../hfile/read/probe.ts";
import { type Memstore, PRESENT, UNKNOWN } from "../memstore/memstore.ts";
import {
  ACTIVE,
  AS_READER,
  type Control,
  epochOfEntry,
  isInside,
  type Role,
  STATUS,
  successor,
  VERSION,
} from "../shared/control.ts";
import { CACHE_READS, DISK_READS, MEMORY_READS } from "../shared/counters.ts";
import { cleanupOf } from "../shared/dead_owners.ts";
import { RegionAttachments, type Regions } from "../shared/regions.ts";
import { CLOSED, OPEN } from "../shared/status.ts";
import { OpenFiles } from "./open_files.ts";

/**
 * A filter only slows the lookup of a key that is there. So after this many lookups in a row have
 * found theirs, the oldest file's filter is not asked, until one does not.
 */
const TRUSTED_RUN = 64;
const NO_CELL = 0;

/**
 * One attachment's view of a store: its memstores, then its files, newest first. They may be used
 * only "inside": from `enter`, in a `try`, to `leave`, in its `finally`. No user's code runs there,
 * so it never nests. The steps are spec/store/Switch.tla's.
 */
export class Layers {
  readonly control: Control;
  readonly owner: Owner;
  /** As they were at `enter`, or `loadActive`. */
  active = 0;
  status = OPEN;
  /** Since `refresh`: the version, the first generation that its files lack, and those files. */
  version = 0;
  flushed = 0;
  files: readonly OpenFile[] = [];
  /** Holds the value that `find` found. */
  readonly probe: Probe = new Probe();
  readonly #memory: Memory;
  readonly #regions: RegionAttachments;
  readonly #openFiles: OpenFiles;
  readonly #epochWord: number;
  /** It turns odd before the slot's does, and even after, so no exception can hide an entry. */
  #epoch: number;
  #foundInARow = 0;

  constructor(control: Control, regions: Regions, fileSystem: Files, options: RecoveryOptions) {
    this.control = control;
    this.#memory = control.memory;
    this.#checkStoreOpen(control.memory.load(STATUS));
    const cleanup = cleanupOf(control, regions);
    this.owner = new Owner(control.memory, control.slots, options, { cleanup });
    this.#epochWord = this.owner.base + EPOCH;
    this.#epoch = control.memory.load(this.#epochWord);
    const { name, timeoutMs, notices } = this.owner;
    // A death that a map or the cache finds is the store's too.
    const recoverDead = (): void => void control.slots.recovery?.sweep("all", 0);
    const onRecover = notices && ((): void => notices.defer(recoverDead));
    const sameOwner = { owner: name, lockTimeoutMs: timeoutMs, onRecover };
    this.#regions = new RegionAttachments(control, regions, sameOwner);
    this.#openFiles = new OpenFiles(fileSystem, control.settings, this.#regions.cache);
  }

  get isOutside(): boolean {
    return !isInside(this.#epoch);
  }

  checkOpen(): void {
    this.repair();
    this.owner.checkOpen();
    this.#checkStoreOpen(this.#memory.load(STATUS));
  }

  enter(role: Role = AS_READER): void {
    this.repair();
    this.owner.checkOpen();
    this.#enterAnyway(role);
    // Loaded after the entry, so that whoever closes the store either is seen, or waits for this.
    this.status = this.#memory.load(STATUS);
    this.#checkStoreOpen(this.status);
  }

  /** Only inside, and before any layer is used. */
  loadActive(): void {
    this.active = this.#memory.load(ACTIVE); // LoadActive
  }

  /** Does nothing if it is outside. */
  leave(): void {
    if (!isInside(this.#epoch)) return;
    // A map may be flushed and emptied as soon as this has left, so nothing there may be half done.
    this.#regions.repair();
    const epoch = successor(this.#epoch);
    this.#memory.store(this.#epochWord, epoch); // Leave
    this.#epoch = epoch;
  }

  /** Finishes a `leave` that an exception cut short. A slot that was recovered is no longer ours. */
  repair(): void {
    if (!isInside(this.#epoch)) return;
    if (this.owner.isOpen) this.leave();
    else this.#epoch = successor(this.#epoch);
  }

  /** Runs `use` inside. Hot paths spell this out, and save the closure. */
  inside<T>(use: () => T): T {
    try {
      this.enter();
      return use();
    } finally {
      this.leave();
    }
  }

  /** Catches up with the latest version. */
  refresh(): void {
    const version = this.#memory.load(VERSION); // LoadVersion
    if (version === this.version) return;
    const { flushed, fileNumbers } = this.control.fileSets.read(version); // ReadFileSet
    this.files = this.#openFiles.keepOnly(fileNumbers);
    this.flushed = flushed;
    this.version = version;
  }

  memstore(generation: number): Memstore {
    return this.#regions.memstore(generation);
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

  /** The value that `find` found, until the next does. */
  foundBytes(): Uint8Array {
    const { value } = this.probe;
    return value.bytes.subarray(0, value.length);
  }

  /** Counts one read, by the slowest place that files were read from since the last. */
  countRead(): void {
    const { account } = this.#openFiles;
    if (account.diskReads > 0) this.count(DISK_READS, 1);
    else if (account.cacheReads > 0) this.count(CACHE_READS, 1);
    else this.count(MEMORY_READS, 1);
    account.diskReads = 0;
    account.cacheReads = 0;
  }

  count(counter: number, amount: number): void {
    addToOwnCounter(this.#memory, this.owner.base + EXTRA + counter, amount);
  }

  /** What is in use of the cache, and of the memstores that are not yet flushed. */
  usedBytes(): number {
    const written = this.#unflushed().filter((generation) => this.control.isWritten(generation));
    return this.#regions.usedBytes(written);
  }

  /** Releases all that a dead owner held, and last of all its place inside. */
  recover(name: string): void {
    const releaseHoldings = (slot: number): void => {
      this.#regions.recover(name, this.#unflushed());
      this.control.writeLock.release(slot);
      const word = this.control.slots.base(slot) + EPOCH;
      if (isInside(this.#memory.load(word))) this.#memory.add(word, 1);
    };
    this.inside(() => this.owner.recover(name, releaseHoldings));
  }

  /** It can be run again. */
  close(): void {
    this.repair();
    this.files = this.#openFiles.keepOnly([]);
    if (this.owner.isOpen) {
      try {
        this.#enterAnyway(AS_READER);
        this.#regions.close(this.#unflushed());
      } finally {
        this.leave();
      }
    }
    this.owner.close();
  }

  #checkStoreOpen(status: number): void {
    if ((status & CLOSED) === 0) return;
    throw new TypeError(
      `The store in ${this.control.settings.folder} is closed. Open it again to go on.`,
    );
  }

  #enterAnyway(role: Role): void {
    this.#epoch = epochOfEntry(this.#epoch, role);
    this.#memory.store(this.#epochWord, this.#epoch); // Enter
    this.loadActive();
  }

  /** As `generations`, but with no need of files, which may fail to open. */
  #unflushed(): number[] {
    return [...new Set([this.active, this.control.latestFileSet().flushed])];
  }

  #findInMap(generation: number, key: Scratch): number {
    if (!this.control.isWritten(generation)) return UNKNOWN;
    return this.#regions.memstore(generation).find(key, this.probe.value); // ReadMap
  }

  #findInFiles(key: Scratch): boolean { // ReadFiles
    const files = this.files;
    const probe = this.probe.aim(key);
    const oldest = files.length - 1;
    let type = NO_CELL;
    for (let i = 0; i <= oldest && type === NO_CELL; i++) {
      const isLikely = i === oldest && this.#foundInARow === TRUSTED_RUN;
      if (isLikely || probe.mayBeIn(files[i])) type = probe.find(files[i]);
    }
    this.#foundInARow = type === NO_CELL ? 0 : Math.min(this.#foundInARow + 1, TRUSTED_RUN);
    this.countRead();
    return type === PUT;
  }
}
