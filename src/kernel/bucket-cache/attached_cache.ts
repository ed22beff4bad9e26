import { clockOrigin } from "../../base/clock/clock.ts";
import { checkOptions } from "../../base/errors/arguments.ts";
import { createRegion, type Handle, openRegion, type Region } from "../../base/memory/region.ts";
import { PINS } from "../../base/owners/slots.ts";
import { Attachment } from "../record/attachment.ts";
import {
  ATTACH_OPTIONS,
  type AttachOptions,
  checkCapacity,
  planSettings,
} from "../record/options.ts";
import { Contents, STEPS_PER_HOLD } from "./entries/linked_entries.ts";
import { ENTRY_WORDS } from "./entries/entry.ts";
import { randomSeed } from "./index/hash.ts";
import { Leases } from "./leases/leases.ts";
import { Fetcher } from "./loading/fetcher.ts";
import { Loads } from "./loading/loads.ts";
import {
  type BucketCacheOptions,
  CACHE_OPTIONS,
  type CacheLimits,
  checkLimits,
  checkMaxEntries,
  checkTtl,
} from "./options.ts";
import { type CacheSettings, LEASES, planShape, type Tuning, Words } from "./layout.ts";
import { Points } from "./key_operations.ts";
import { type BucketCacheStats, readStats } from "./stats/stats.ts";
import { Walks } from "./index/iteration.ts";
import { Writer } from "./entries/writer.ts";

const KIND = "BucketCache";

/** One attachment to a cache, with its parts in reach: what `BucketCache` is the public face of. */
export class CacheCore<K, V> {
  readonly handle: Handle<typeof KIND>;
  readonly settings: CacheSettings;
  readonly attachment: Attachment<K, V>;
  readonly contents: Contents;
  readonly leases: Leases;
  readonly writer: Writer;
  readonly points: Points<K, V>;
  readonly loads: Loads<K, V>;
  readonly fetcher: Fetcher<K, V>;
  readonly walks: Walks<K, V>;

  private constructor(region: Region<typeof KIND, CacheSettings>, options: AttachOptions<K, V>) {
    const settings = this.settings = region.settings;
    const ownWords = new Words(settings, 0).end;
    const attachment = this.attachment = new Attachment(region.memory, settings, ownWords, options);
    this.handle = region.handle;
    this.contents = new Contents(attachment, settings);
    this.leases = new Leases(attachment.owner, attachment.records, settings.maxLeases);
    this.writer = new Writer(attachment, this.contents, this.leases);
    this.points = new Points(attachment, settings, this);
    this.loads = new Loads(attachment, this);
    this.fetcher = new Fetcher(attachment, this);
    this.walks = new Walks(attachment, this.contents.table, this.points);
    attachment.cells.pins.otherHolds = this.leases.report;
  }

  static create<K, V>(options: BucketCacheOptions<K, V>, tuning: Tuning = {}): CacheCore<K, V> {
    checkOptions("The options of create", options, CACHE_OPTIONS);
    const maxEntries = checkMaxEntries(options.maxEntries, Infinity) ?? Infinity;
    const ttlMs = checkTtl(options.ttl) ?? Infinity;
    const shape = planShape(checkCapacity(options.capacity, tuning.minCapacityBytes), tuning);
    const settings: CacheSettings = {
      ...planSettings(options, {
        ...tuning,
        ownWords: new Words(shape, 0).end,
        slotExtraWords: LEASES + 2 * shape.maxLeases,
        recordExtraWords: ENTRY_WORDS,
      }),
      ...shape,
      seed: tuning.seed ?? randomSeed(),
      originMs: clockOrigin(),
      mostEntries: maxEntries === Infinity ? 0 : maxEntries,
    };
    const region = createRegion(KIND, settings.capacityBytes, settings, options.shared);
    const core = new CacheCore(region, options);
    const { table, limits } = core.contents;
    core.attachment.cells.heaps.format();
    table.format();
    limits.maxEntries = maxEntries;
    limits.maxBytes = settings.capacityBytes;
    limits.ttlMs = ttlMs;
    return core;
  }

  static attach<K, V>(handle: Handle<typeof KIND>, options: AttachOptions<K, V>): CacheCore<K, V> {
    const region = openRegion<typeof KIND, CacheSettings>(KIND, handle);
    checkOptions("The options of attach", options, ATTACH_OPTIONS);
    return new CacheCore(region, options);
  }

  /** It does not wait: behind a stalled writer, the count includes entries that have expired. */
  size(): number {
    return this.attachment.within(() => {
      if (this.contents.tryLock()) this.#expireAll();
      return this.contents.queues.loadEntries();
    });
  }

  stats(): BucketCacheStats {
    const { contents } = this;
    const { cells } = this.attachment;
    return this.attachment.within(() => {
      contents.lock();
      this.#expireAll();
      contents.lock();
      const { entries, ...rest } = readStats(contents);
      contents.unlock();
      cells.collectAll();
      const usedBytes = cells.heaps.usedBytes();
      const { capacityBytes } = this.settings;
      const pinned = this.leases.survey().size;
      return { entries, usedBytes, capacityBytes, ...rest, pinned, pinnedBy: this.#holders() };
    });
  }

  configure(limits: CacheLimits): void {
    this.attachment.within(() => {
      const { mostEntries, capacityBytes } = this.settings;
      const { maxEntries, maxBytes, ttl } = checkLimits(
        limits,
        mostEntries || Infinity,
        capacityBytes,
      );
      this.writer.limit(maxEntries, maxBytes, ttl);
    });
  }

  recover(name: string): void {
    this.attachment.recover(name, (slot) => {
      this.leases.recover(slot);
      this.contents.orphan(slot);
    });
    this.attachment.within(() => this.#sweepOrphans());
  }

  close(): void {
    this.attachment.close(() => {
      this.leases.close();
      this.contents.orphan(this.attachment.owner.slot);
      this.attachment.within(() => this.#sweepOrphans());
    });
  }

  /** Taking the latch does it. If that is stuck, whoever takes it next will. */
  #sweepOrphans(): void {
    if (this.contents.tryLock()) this.contents.unlock();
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

  /** Starts with the latch, and ends without. */
  #expireAll(): void {
    const { contents } = this;
    const untilMs = contents.nowMs;
    for (let steps = 1; contents.expire(untilMs); steps++) {
      if (steps % STEPS_PER_HOLD !== 0) continue;
      contents.unlock();
      this.attachment.cells.collect();
      if (!contents.tryLock()) return;
    }
    contents.unlock();
  }
}
