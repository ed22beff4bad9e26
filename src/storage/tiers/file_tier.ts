import { join } from "node:path";
import { type Claim, claimFolder } from "../disk/claim.ts";
import { checkClaim, checkMarker, type FencingToken, identityOf } from "../disk/fence.ts";
import { checkPath } from "../disk/paths.ts";
import {
  type Advice,
  checkAfterKey,
  checkAfterValue,
  checkNoRange,
} from "../../base/errors/extra_arguments.ts";
import { checkInteger, checkOptions } from "../../base/errors/arguments.ts";
import { Memory } from "../../base/memory/memory.ts";
import { attaching } from "../../base/owners/attaching.ts";
import {
  checkOwnerOptions,
  Owner,
  RECOVERY_OPTIONS,
  type RecoveryOptions,
} from "../../base/owners/owner.ts";
import { createRegion, type Handle, Layout, openRegion } from "../../base/memory/region.ts";
import { Slots } from "../../base/owners/slots.ts";
import { checkChanges, checkKey } from "./arguments.ts";
import { Cells, layOutCells } from "./file/cells.ts";
import { LATCH_WORDS, WriteLatch } from "./file/write_latch.ts";
import { checkOwnership, DataFile, openOwnFile, type TierSettings } from "./file/data_file.ts";
import { cellBytesOf, MAX_CAPACITY_BYTES, MIN_CAPACITY_BYTES } from "./file/geometry.ts";
import type { Tier, TierChange, TierEntry } from "./tier.ts";

const KIND = "FileTier";
const FILE_NAME = "tier.data";
const ATTACHMENTS = 128;

const ADVICE: Advice = {
  range: "A tier has no order: delete keys with write, or all of them with clear().",
  lifetime: "Give the entry an expiresAt.",
  encoding: "A tier's keys and values are bytes: encode them first.",
  durability: "Call flush() after it.",
  condition: "A tier has no conditional change.",
};

/**
 * The options of {@linkcode FileTier.open}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FileTier, type FileTierOptions } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options: FileTierOptions = { capacity: 2 ** 24 };
 * const tier = await FileTier.open(folder, options);
 * assert.deepEqual(tier.stats().capacityBytes, 2 ** 24);
 * await tier.close();
 * ```
 */
export interface FileTierOptions extends RecoveryOptions {
  /** The most bytes that the file may take, from 128 KiB to 256 GiB. 1 GiB by default. */
  capacity?: number;
}

/**
 * A file tier's figures, over all workers, since it was opened. An entry that is larger than a
 * bucket counts once for each of its pieces.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FileTier, type FileTierStats } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const tier = await FileTier.open(folder);
 * const stats: FileTierStats = tier.stats();
 * assert.equal(stats.entries, 0);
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
  return [layout, new Slots(memory, layout, ATTACHMENTS), layout.take(LATCH_WORDS)];
}

function createHandle(claim: FencingToken, capacityBytes: number): Handle<"FileTier"> {
  const path = join(claim.folder, FILE_NAME);
  const file = new DataFile(path, { mayCreate: true });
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

/**
 * A tier in one file of fixed capacity, which is warm after a restart. Each entry has its key and a
 * checksum, so a crash or damage gives misses, and never wrong bytes. One process has the folder,
 * and its other workers attach.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const before = new TieredCache(BucketCache.create(), [await FileTier.open(folder)]);
 * await before.set("oak", 1);
 * await before.close();
 *
 * const after = new TieredCache(BucketCache.create(), [await FileTier.open(folder)]);
 * assert.equal(await after.get("oak"), 1);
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
  readonly #latch: WriteLatch;
  readonly #file: DataFile;
  readonly #cells: Cells;
  /** Only the attachment that opened the folder has it. */
  readonly #claim: Claim | undefined;
  readonly #syncs = new Set<Promise<void>>();
  #closing: Promise<void> | undefined = undefined;

  private constructor(handle: Handle<"FileTier">, options: RecoveryOptions, claim?: Claim) {
    const region = openRegion<typeof KIND, TierSettings>(KIND, handle);
    const { memory } = region;
    const [layout, slots, latchWord] = layOut(memory);
    this.#settings = region.settings;
    this.#claim = claim;
    // An owner holds nothing here but the latch.
    this.#owner = new Owner(memory, slots, options, { cleanup() {} });
    this.#latch = new WriteLatch(this.#owner, latchWord, {
      checkOpen: () => this.#checkOpen(),
      checkClaim: () => checkMarker(region.settings.claim),
      scan: () => this.#cells.scan(),
    });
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
    const path = checkPath("The folder", folder);
    checkOptions("The options", options, ["capacity", ...RECOVERY_OPTIONS]);
    checkOwnerOptions(options);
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
  static attach(handle: Handle<"FileTier">, options: RecoveryOptions = {}): Promise<FileTier> {
    return new Promise((resolve) => {
      checkOptions("The options", options, RECOVERY_OPTIONS);
      resolve(attaching(() => new FileTier(handle, options)));
    });
  }

  /** A key's entry, by one synchronous read. Its bytes last until the next call. */
  get(key: Uint8Array): TierEntry | undefined;
  get(key: Uint8Array, extra?: unknown): TierEntry | undefined {
    if (extra !== undefined) checkAfterKey("get", extra, ADVICE);
    this.#checkOpen();
    checkKey(key);
    const version = this.#cells.directory.changes(); // LoadChanges
    const found = this.#cells.read(key);
    if (found === "absent") return undefined;
    if (typeof found === "object" && !hasExpired(found)) return found;
    this.#discard(key, version, { isDamaged: found === "damaged" }); // Discard
    return undefined;
  }

  /** Applies changes. They outlive this process at once, and a power cut after `flush`. */
  write(changes: readonly TierChange[]): Promise<void>;
  async write(changes: readonly TierChange[], extra?: unknown): Promise<void> {
    if (extra !== undefined) checkAfterValue("write", extra, ADVICE);
    checkChanges(changes);
    await this.#latch.run(() => {
      for (const change of changes) this.#cells.apply(change);
    });
  }

  /** Deletes every entry. */
  clear(): Promise<void>;
  async clear(extra: unknown = undefined): Promise<void> {
    checkNoRange("clear", extra, ADVICE);
    await this.#latch.run(() => this.#cells.clear());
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
    this.#owner.resume();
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
      evictions: cells.total("evictions"),
      evictionsNeverRead: cells.total("evictionsNeverRead"),
      refusals: cells.total("refusals"),
      damaged: cells.total("damaged"),
    };
  }

  /** The names of the open attachments, in all workers. It first recovers those proved dead. */
  owners(): string[] {
    return this.#owner.owners();
  }

  /** Releases the latch and the place of an owner that has stopped for good. */
  recover(owner: string): void {
    this.#owner.recover(owner, () => {});
  }

  /** Closes this attachment. Closing the one that opened the folder ends them all: do that last. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  /** As `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    try {
      // The folder must not pass to another process while a worker of this one is writing.
      if (this.#claim !== undefined) await this.#latch.closeToAll();
    } finally {
      await Promise.allSettled(this.#syncs);
      await this.#latch.finishOwnWork();
      this.#owner.close();
      this.#file.close();
      this.#claim?.release();
    }
  }

  #checkOpen(): void {
    this.#owner.checkOpen();
    const isClosed = this.#latch.isClosed || this.#closing !== undefined;
    if (isClosed) throw new TypeError("The file tier is closed.");
  }

  /** Drops an entry that a read could not use, unless a writer may have been the cause. */
  #discard(key: Uint8Array, version: number, { isDamaged }: { isDamaged: boolean }): void {
    if (!this.#latch.isFree) return;
    this.#latch.run(() => {
      if (this.#cells.directory.changes() !== version) return;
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
