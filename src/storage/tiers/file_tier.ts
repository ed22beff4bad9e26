import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { type Claim, claimFolder } from "../disk/claim.ts";
import {
  checkClaim,
  checkMarker,
  claimLost,
  type FencingToken,
  identityOf,
} from "../disk/fence.ts";
import { checkInteger, checkOptions, wrongType } from "../../base/errors/arguments.ts";
import { checkNoRange } from "../../base/errors/extra_arguments.ts";
import { Memory } from "../../base/memory/memory.ts";
import { Owner, OWNER_OPTIONS, type OwnerOptions } from "../../base/owners/owner.ts";
import { createRegion, type Handle, Layout, openRegion } from "../../base/memory/region.ts";
import { Slots } from "../../base/owners/slots.ts";
import { ADVICE, checkChanges, checkKey } from "./arguments.ts";
import { Cells, layOutCells } from "./file/cells.ts";
import { DataFile, type TierSettings } from "./file/data_file.ts";
import { cellBytesOf, MAX_CAPACITY_BYTES, MIN_CAPACITY_BYTES } from "./file/geometry.ts";
import type { Tier, TierChange, TierEntry } from "./tier.ts";

const KIND = "FileTier";
const FILE_NAME = "tier.data";
const ATTACHMENTS = 128;

// Control: | the writers' latch | 1 while the directory matches the file | 1 once it is closed |
const CONTROL_WORDS = 3;
const IS_SOUND = 1;
const IS_CLOSED = 2;

/**
 * The options of {@linkcode FileTier.open}.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { FileTier, type FileTierOptions } from "@coppice/kernel/tiers";
 *
 * const options: FileTierOptions = { capacity: 2 ** 24 };
 * const tier = await FileTier.open(await Deno.makeTempDir(), options);
 * assertEquals(tier.stats().capacityBytes, 2 ** 24);
 * await tier.close();
 * ```
 */
export interface FileTierOptions extends OwnerOptions {
  /** The most bytes that the file may take, from 128 KiB to 256 GiB. 1 GiB by default. */
  capacity?: number;
}

/**
 * A file tier's figures, over all workers, since it was opened. An entry that is larger than a
 * bucket counts once for each of its pieces.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { FileTier, type FileTierStats } from "@coppice/kernel/tiers";
 *
 * const tier = await FileTier.open(await Deno.makeTempDir());
 * const stats: FileTierStats = tier.stats();
 * assertEquals(stats.entries, 0);
 * await tier.close();
 * ```
 */
export interface FileTierStats {
  /** The entries in the file. */
  entries: number;
  /** The bytes of their cells. */
  usedBytes: number;
  /** The most bytes that the file may take. */
  capacityBytes: number;
  /** The entries that were evicted to make room. */
  evictions: number;
  /** Those of them that were never read. */
  evictionsNeverRead: number;
  /** The entries that were too large: over a quarter of the capacity, or 1 GiB. */
  refusals: number;
  /** The entries that a read found damaged, and dropped. */
  damaged: number;
}

function layOut(memory: Memory): [Layout, Slots, number] {
  const layout = new Layout();
  return [layout, new Slots(memory, layout, ATTACHMENTS), layout.take(CONTROL_WORDS)];
}

function createHandle(claim: FencingToken, capacityBytes: number): Handle<"FileTier"> {
  const path = join(claim.folder, FILE_NAME);
  const file = new DataFile(path, true);
  try {
    const fileIdentity = identityOf(path);
    checkClaim(claim);
    const settings: TierSettings = { ...file.prepare(capacityBytes), claim, fileIdentity };
    const nothing = new Memory(new ArrayBuffer(0));
    const [layout] = layOut(nothing);
    layOutCells(nothing, layout, settings);
    return createRegion(KIND, 4 * layout.end, settings).handle;
  } finally {
    file.close();
  }
}

/** Throws unless the next `open` of the folder would find this very file. */
function checkOwnership({ claim, path, fileIdentity }: TierSettings): void {
  checkClaim(claim);
  if (identityOf(path) !== fileIdentity) throw claimLost(claim);
}

function openOwnFile(settings: TierSettings): DataFile {
  checkOwnership(settings);
  const file = new DataFile(settings.path, false);
  try {
    checkOwnership(settings);
    return file;
  } catch (error) {
    file.close();
    throw error;
  }
}

/**
 * A tier in one file of fixed capacity, which is warm after a restart. Each entry has its key and a
 * checksum, so a crash or damage gives misses, and never wrong bytes. One process has the folder,
 * and its other workers attach.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache } from "@coppice/kernel/tiers";
 *
 * const folder = await Deno.makeTempDir();
 * const before = new TieredCache(BucketCache.create(), [await FileTier.open(folder)]);
 * await before.set("oak", 1);
 * await before.close();
 *
 * const after = new TieredCache(BucketCache.create(), [await FileTier.open(folder)]);
 * assertEquals(await after.get("oak"), 1);
 * await after.close();
 * ```
 */
export class FileTier implements Tier {
  /** Always `"file"`. */
  readonly name = "file";
  /** For {@linkcode FileTier.attach} in another worker. */
  readonly handle: Handle<"FileTier">;
  /** This attachment's name. */
  readonly owner: string;
  readonly #settings: TierSettings;
  readonly #owner: Owner;
  readonly #controlWord: number;
  readonly #file: DataFile;
  readonly #cells: Cells;
  /** Only the attachment that opened the folder has it. */
  readonly #claim: Claim | undefined;
  readonly #syncs = new Set<Promise<void>>();
  #closing: Promise<void> | undefined = undefined;

  private constructor(handle: Handle<"FileTier">, options: OwnerOptions, claim?: Claim) {
    const region = openRegion<typeof KIND, TierSettings>(KIND, handle);
    const { memory } = region;
    const [layout, slots, controlWord] = layOut(memory);
    this.#settings = region.settings;
    this.#controlWord = controlWord;
    this.#claim = claim;
    this.#owner = new Owner(memory, slots, options);
    try {
      this.#checkOpen();
      this.#file = openOwnFile(region.settings);
    } catch (error) {
      this.#owner.close();
      throw error;
    }
    this.#cells = new Cells(memory, layout, region.settings, this.#file);
    this.handle = region.handle;
    this.owner = this.#owner.name;
  }

  /**
   * Opens the tier in a folder, which is made if need be, and reads its file once through. It is
   * refused, with the `code` `"EBUSY"`, while the folder is open elsewhere.
   */
  static async open(folder: string | URL, options: FileTierOptions = {}): Promise<FileTier> {
    const path = folder instanceof URL ? fileURLToPath(folder) : folder;
    if (typeof path !== "string" || path === "") throw wrongType("The folder", "a path", path);
    checkOptions("The options", options, ["capacity", ...OWNER_OPTIONS]);
    const { capacity = 2 ** 30 } = options;
    checkInteger("capacity", capacity, MIN_CAPACITY_BYTES, MAX_CAPACITY_BYTES);
    const claim = await claimFolder(path, KIND);
    let tier: FileTier | undefined;
    try {
      tier = new FileTier(createHandle(claim.token, capacity), options, claim);
      await tier.write([]);
      return tier;
    } catch (error) {
      if (tier !== undefined) tier.#file.close();
      claim.release();
      throw error;
    }
  }

  /** The same tier, in any worker of this process. There can be 128 attachments at once. */
  static attach(handle: Handle<"FileTier">, options: OwnerOptions = {}): Promise<FileTier> {
    return new Promise((resolve) => {
      checkOptions("The options", options, OWNER_OPTIONS);
      resolve(new FileTier(handle, options));
    });
  }

  /** A key's entry, by one synchronous read. Its bytes last until the next call. */
  get(key: Uint8Array): TierEntry | undefined {
    this.#checkOpen();
    checkKey(key);
    const removals = this.#cells.directory.removals();
    const found = this.#cells.read(key);
    if (found === "absent") return undefined;
    if (typeof found === "object" && !hasExpired(found)) return found;
    this.#discard(key, removals, found === "damaged");
    return undefined;
  }

  /** Applies changes. They outlive this process at once, and a power cut after `flush`. */
  async write(changes: readonly TierChange[]): Promise<void> {
    checkChanges(changes);
    await this.#withLatch(() => {
      for (const change of changes) this.#cells.apply(change);
    });
  }

  /** Deletes every entry. */
  clear(): Promise<void>;
  async clear(extra: unknown = undefined): Promise<void> {
    checkNoRange("clear", extra, ADVICE);
    await this.#withLatch(() => this.#cells.clear());
  }

  /** Waits until the changes of all workers so far are on the disk. */
  async flush(): Promise<void> {
    this.#checkOpen();
    const sync = this.#file.sync();
    this.#syncs.add(sync);
    try {
      await sync;
    } catch (error) {
      // The system drops the pages that it could not write, and an erasure may be among them.
      await this.clear();
      throw error;
    } finally {
      this.#syncs.delete(sync);
    }
    checkOwnership(this.#settings);
  }

  /** The tier's figures. */
  stats(): FileTierStats {
    const cells = this.#cells;
    const { directory } = cells;
    const settings = this.#settings;
    let entries = 0;
    let usedBytes = 0;
    for (let bucket = 0; bucket < settings.bucketCount; bucket++) {
      const used = directory.usedIn(bucket);
      entries += used;
      usedBytes += used * cellBytesOf(settings, directory.cellsIn(bucket) || 1);
    }
    return {
      entries,
      usedBytes,
      capacityBytes: settings.capacityBytes,
      evictions: cells.tally("evictions"),
      evictionsNeverRead: cells.tally("evictionsNeverRead"),
      refusals: cells.tally("refusals"),
      damaged: cells.tally("damaged"),
    };
  }

  /** Releases the latch and the place of an owner that has stopped for good. */
  recover(owner: string): void {
    this.#owner.recover(owner, () => {});
  }

  /** Closes this attachment. Closing the one that opened the folder ends them all: do that last. */
  close(): Promise<void> {
    return this.#closing ??= this.#close();
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const { memory } = this.#owner;
    try {
      if (this.#claim === undefined) return;
      // The folder must not pass to another process while a worker of this one is writing.
      memory.store(this.#controlWord + IS_CLOSED, 1);
      await this.#awaitLatch(() => memory.load(this.#controlWord) === 0);
    } finally {
      await Promise.allSettled(this.#syncs);
      if (memory.load(this.#controlWord) === this.#owner.slot) await this.#awaitOwnScan();
      this.#owner.close();
      this.#file.close();
      this.#claim?.release();
    }
  }

  #awaitOwnScan(): Promise<void> {
    return this.#awaitLatch(() => !this.#owner.latches.holdsAny, Infinity);
  }

  #checkOpen(): void {
    this.#owner.checkOpen();
    const isClosed = this.#owner.memory.load(this.#controlWord + IS_CLOSED) === 1;
    if (isClosed || this.#closing !== undefined) throw new TypeError("The file tier is closed.");
  }

  /** Waits without blocking the event loop: a writer holds the latch across its disk writes. */
  async #awaitLatch(isDone: () => boolean, timeoutMs = this.#owner.timeoutMs): Promise<void> {
    const { memory, slots } = this.#owner;
    const deadline = performance.now() + timeoutMs;
    while (!isDone()) {
      const holder = memory.load(this.#controlWord);
      if (holder !== 0 && performance.now() > deadline) {
        throw slots.timedOut(holder, "the file tier", timeoutMs);
      }
      await sleep(1);
    }
  }

  async #withLatch(body: () => void): Promise<void> {
    const { memory, latches } = this.#owner;
    const soundWord = this.#controlWord + IS_SOUND;
    const acquire = (): boolean => {
      this.#checkOpen();
      return latches.acquireSoon(this.#controlWord);
    };
    if (!acquire()) await this.#awaitLatch(acquire);
    try {
      this.#checkOpen();
      checkMarker(this.#settings.claim);
      // Unset at the start, and after a writer has died part way.
      if (!memory.swap(soundWord, 1, 0)) await this.#cells.scan();
      try {
        body();
      } finally {
        memory.store(soundWord, 1);
      }
    } finally {
      latches.release();
    }
  }

  /** Drops an entry that a read could not use, unless a writer may have been the cause. */
  #discard(key: Uint8Array, removals: number, isDamaged: boolean): void {
    if (this.#owner.memory.load(this.#controlWord) !== 0) return;
    this.#withLatch(() => {
      if (this.#cells.directory.removals() !== removals) return;
      if (isDamaged) this.#cells.count("damaged");
      this.#cells.apply({ key });
    }).catch(() => {
      // The entry is a miss either way, and the next write reports the disk's fault.
    });
  }
}

function hasExpired({ expiresAt }: TierEntry): boolean {
  return expiresAt !== Infinity && expiresAt <= Date.now();
}
