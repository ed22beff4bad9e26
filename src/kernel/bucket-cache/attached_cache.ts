import { clockOrigin } from "../../base/clock/clock.ts";
import { checkOptions } from "../../base/errors/arguments.ts";
import { createRegion, type Handle, openRegion, type Region } from "../../base/memory/region.ts";
import { PINS } from "../../base/owners/slots.ts";
import { Attachment } from "../record/attachment.ts";
import { checkCapacity, planSettings } from "../record/options.ts";
import { ENTRY_WORDS } from "./entries/entry.ts";
import { LinkedEntries, STEPS_PER_HOLD } from "./entries/linked_entries.ts";
import { Writer } from "./entries/writer.ts";
import { randomSeed } from "./index/hash.ts";
import { Scans } from "./index/iteration.ts";
import { KeyOperations } from "./key_operations.ts";
import {
  type CacheSettings,
  LEASE_WORDS,
  LEASES,
  planShape,
  type Tuning,
  Words,
} from "./layout.ts";
import { Leases } from "./leases/leases.ts";
import { Fetcher } from "./loading/fetcher.ts";
import { Loads } from "./loading/loads.ts";
import {
  type BucketCacheOptions,
  CACHE_ATTACH_OPTIONS,
  CACHE_OPTIONS,
  type CacheAttachOptions,
  type CacheLimits,
  checkLimits,
  checkMaxEntries,
  checkNear,
  checkTtl,
} from "./options.ts";
import { type BucketCacheStats, readStats } from "./stats/stats.ts";
import { Updates } from "./updates.ts";

const KIND = "BucketCache";

/** One attachment to a cache, with its parts in reach: what `BucketCache` is the public face of. */
export class AttachedCache<K, V> {
  readonly handle: Handle<typeof KIND>;
  readonly settings: CacheSettings;
  readonly attachment: Attachment<K, V>;
  readonly entries: LinkedEntries;
  readonly leases: Leases;
  readonly writer: Writer;
  readonly keyOperations: KeyOperations<K, V>;
  readonly updates: Updates<K, V>;
  readonly loads: Loads<K, V>;
  readonly fetcher: Fetcher<K, V>;
  readonly scans: Scans<K, V>;

  private constructor(
    region: Region<typeof KIND, CacheSettings>,
    options: CacheAttachOptions<K, V>,
  ) {
    const { settings } = region;
    const nearCount = checkNear(options.near);
    const ownWords = new Words(settings, 0).end;
    const releaseDead = (standIn: Attachment<K, V>): void => {
      const { owner, records } = standIn;
      new Leases(owner, records, settings.maxLeases).recover(owner.slot);
      new LinkedEntries(standIn, settings).orphans.flag(owner.slot);
    };
    const attachment = new Attachment(region.memory, settings, { ownWords, releaseDead }, options);
    this.settings = settings;
    this.attachment = attachment;
    this.handle = region.handle;
    this.entries = new LinkedEntries(attachment, settings);
    this.leases = new Leases(attachment.owner, attachment.records, settings.maxLeases);
    this.writer = new Writer(attachment, this.entries, this.leases);
    this.keyOperations = new KeyOperations(attachment, settings, this, nearCount);
    this.updates = new Updates(attachment, this);
    this.loads = new Loads(attachment, this);
    this.fetcher = new Fetcher(attachment, this);
    this.scans = new Scans(attachment, this.entries.table, this.keyOperations);
    attachment.cells.pins.otherHolds = this.leases.report;
  }

  static create<K, V>(options: BucketCacheOptions<K, V>, tuning: Tuning = {}): AttachedCache<K, V> {
    checkOptions("The options of create", options, CACHE_OPTIONS);
    const maxEntries = checkMaxEntries(options.maxEntries, Infinity) ?? Infinity;
    const ttlMs = checkTtl(options.ttl) ?? Infinity;
    const shape = planShape(checkCapacity(options.capacity, tuning.minCapacityBytes), tuning);
    const settings: CacheSettings = {
      ...planSettings(options, {
        ...tuning,
        ownWords: new Words(shape, 0).end,
        slotExtraWords: LEASES + LEASE_WORDS * shape.maxLeases,
        recordExtraWords: ENTRY_WORDS,
      }),
      ...shape,
      seed: tuning.seed ?? randomSeed(),
      originMs: clockOrigin(),
      mostEntries: maxEntries === Infinity ? 0 : maxEntries,
    };
    const region = createRegion(KIND, settings.capacityBytes, settings, options.shared);
    const core = new AttachedCache(region, options);
    const { table, limits } = core.entries;
    core.attachment.cells.heaps.format();
    table.format();
    limits.maxEntries = maxEntries;
    limits.maxBytes = settings.capacityBytes;
    limits.ttlMs = ttlMs;
    return core;
  }

  static attach<K, V>(
    handle: Handle<typeof KIND>,
    options: CacheAttachOptions<K, V>,
  ): AttachedCache<K, V> {
    const region = openRegion<typeof KIND, CacheSettings>(KIND, handle);
    checkOptions("The options of attach", options, CACHE_ATTACH_OPTIONS);
    return new AttachedCache(region, options);
  }

  /** It does not wait: behind a stalled writer, the count includes entries that have expired. */
  size(): number {
    return this.attachment.within(() => {
      if (this.entries.tryLock()) this.#expireAllAndUnlock();
      return this.entries.queues.loadEntryCount();
    });
  }

  stats(): BucketCacheStats {
    const { entries } = this;
    const { cells } = this.attachment;
    return this.attachment.within(() => {
      entries.lock();
      this.#expireAllAndUnlock();
      entries.lock();
      const { entries: count, ...rest } = readStats(entries);
      entries.unlock();
      cells.collectAll();
      const usedBytes = cells.heaps.usedBytes();
      const { capacityBytes } = this.settings;
      const pinned = this.leases.survey().size;
      const pinnedBy = this.#holders();
      return { entries: count, usedBytes, capacityBytes, ...rest, pinned, pinnedBy };
    });
  }

  configure(limits: CacheLimits): void {
    this.attachment.within(() => {
      const { mostEntries, capacityBytes } = this.settings;
      const checked = checkLimits(limits, mostEntries || Infinity, capacityBytes);
      this.entries.lock();
      this.entries.evictor.applyLimits(checked);
      this.entries.unlock();
    });
  }

  recover(name: string): void {
    this.attachment.recover(name, (slot) => {
      this.leases.recover(slot); // EndLease
      this.entries.orphans.flag(slot);
    });
    this.attachment.within(() => this.#sweepOrphans());
  }

  close(): void {
    this.attachment.close(() => {
      this.keyOperations.near?.clear();
      this.leases.close();
      this.entries.orphans.flag(this.attachment.owner.slot);
      this.attachment.within(() => this.#sweepOrphans());
    });
  }

  /** Taking the latch does it. If that is stuck, whoever takes it next will. */
  #sweepOrphans(): void {
    if (this.entries.tryLock()) this.entries.unlock();
  }

  #holders(): string[] {
    const { memory, owner: { slots } } = this.attachment;
    const holders = new Set<number>();
    for (let slot = slots.used(); slot > 0; slot--) {
      if (memory.load(slots.base(slot) + PINS) !== 0) holders.add(slot);
    }
    this.leases.report((_, slot) => holders.add(slot));
    return [...holders].map((slot) => slots.name(slot)).sort();
  }

  #expireAllAndUnlock(): void {
    const { entries } = this;
    const untilMs = entries.nowMs;
    for (let steps = 1;; steps++) {
      if (!entries.expiry.removeSome(untilMs)) break;
      if (steps % STEPS_PER_HOLD !== 0) continue;
      entries.unlock();
      this.attachment.cells.collect();
      if (!entries.tryLock()) return;
    }
    entries.unlock();
  }
}
