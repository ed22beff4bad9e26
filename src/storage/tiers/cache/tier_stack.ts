// The read path and the write path of a TieredCache, over encoded keys and values.
//
// A write is recorded in `PendingWrites`, queued and made in memory, all under its key's latch. The
// `BackgroundWriter` takes it to the tiers later. A read that misses in memory asks the queue if its
// key has a record, and otherwise each `GuardedTier` in turn.
//
// What must always hold: once a write has returned, no worker of this process reads an older value.
// The spec is spec/tiers/WriteBehind.tla. A comment such as `// Publish` names its action.
import type { BucketCache } from "../../../kernel/bucket-cache/bucket_cache.ts";
import {
  type CacheInternals,
  type EntryOptions,
  internalsOf,
} from "../../../kernel/bucket-cache/byte_access.ts";
import type { Settings } from "../options.ts";
import type { TieredCacheStats } from "../stats.ts";
import type { Tier, TierEntry } from "../tier.ts";
import { BackgroundWriter } from "./write_behind/background_writer.ts";
import { EntryFormat } from "./entry_format.ts";
import { ExpiryClock } from "./expiry_clock.ts";
import { GuardedTier } from "./failures/guarded_tier.ts";
import { idOf, isAlive, NOBODY } from "./shared/owner_ids.ts";
import type { PendingWrites } from "./shared/pending_writes.ts";
import { Serializer } from "./serializer.ts";
import { SharedLayout } from "./shared/shared_layout.ts";
import { Slabs } from "./slabs.ts";
import type { Key, Write } from "./write.ts";
import { WriteQueue } from "./write_behind/write_queue.ts";

/** A read starts again if its key may have been written meanwhile, but not for ever. */
const MAX_READS = 3;

/** When a read of the tiers began. */
interface ReadStart {
  readonly version: number;
  readonly knownAt: number;
}

/** Told of a stale entry. It returns whether to copy that to memory. */
type OnStale = () => boolean;

/** How long a copy may live above all of these tiers. */
function maxLifeAbove(tiers: readonly Tier[]): number {
  return Math.min(...tiers.map((tier) => tier.maxStaleMs ?? Infinity));
}

export class TierStack<K, V> {
  readonly serializer: Serializer<K, V>;
  /** Once set, nothing more is queued. */
  isClosing = false;
  readonly #memory: BucketCache<K, V>;
  readonly #cache: CacheInternals<K, V>;
  readonly #tiers: readonly GuardedTier[];
  readonly #pending: PendingWrites;
  readonly #queue: WriteQueue;
  readonly #writer: BackgroundWriter;
  readonly #format: EntryFormat;
  readonly #maxLifeMs: number;
  readonly #clock = new ExpiryClock();
  readonly #slabs = new Slabs();
  #memoryBytesWritten = 0;
  #readCount = 0;

  constructor(bucketCache: BucketCache<K, V>, tiers: readonly Tier[], settings: Settings) {
    const cache = internalsOf(bucketCache);
    const { owner, keys, values } = cache;
    const shared = new SharedLayout(owner, cache.spareWord, cache.spareWords);
    if (settings.ownBuffers) owner.memory.slab.ownBuffers = true;
    this.serializer = new Serializer(keys, values, shared.keyHash, this.#slabs, owner.memory.slab);
    this.#format = new EntryFormat(this.serializer.codecsTag, this.#clock);
    this.#memory = bucketCache;
    this.#cache = cache;
    this.#pending = shared.pendingWrites;
    this.#maxLifeMs = maxLifeAbove(tiers);
    this.#tiers = tiers.map((tier, index) =>
      new GuardedTier(tier, {
        settings,
        clock: this.#clock,
        invalidations: shared.invalidationsFor(tier, tiers.slice(0, index)),
        maxLifeMs: maxLifeAbove(tiers.slice(index + 1)),
        isUsable: (entry) => this.#format.isUsable(entry),
        wake: () => this.#writer.wake(),
      })
    );
    this.#queue = new WriteQueue(this.#pending, this.#slabs, settings.queueBytes);
    this.#writer = new BackgroundWriter(owner, this.#pending, this.#queue, this.#tiers);
    for (const [index, tier] of tiers.entries()) {
      tier.watch?.({
        origin: shared.origin,
        changed: (keys) => this.#onChanged(index, keys),
        failed: (error) => this.#tiers[index].report("error", error),
      });
    }
  }

  /** The entry for a value. Nothing if no tier could hold it. */
  entryOf(value: V, options: EntryOptions): TierEntry | undefined {
    const { ttl = this.#cache.defaultTtl() } = options;
    const bytes = this.serializer.encodeValue(value);
    return bytes === undefined ? undefined : this.#format.entryOf(bytes, ttl, options);
  }

  /** Looks below memory, and promotes what it finds. It never returns a stale value. */
  async read(key: Key, plainKey: K, onStale?: OnStale): Promise<V | undefined> {
    const pending = this.#pending;
    this.#readCount++;
    reading: for (let reads = 1;; reads++) {
      const version = pending.version(key); // LoadVersion
      const ticket = pending.pendingTicket(key); // LoadRecord
      const start = { version, knownAt: this.#clock.now() };
      if (ticket !== undefined) return this.#readQueued(key, ticket, plainKey, start, onStale);
      for (let depth = 0; depth < this.#tiers.length; depth++) {
        const found = this.#tiers[depth].read(key); // CheckList, ReadTier
        const entry = found instanceof Promise ? await found : found;
        if (entry === undefined) continue;
        if (this.#format.isStale(entry)) {
          // A lower tier may have a newer value, which then takes its place.
          if (onStale?.()) this.#copyStale(key, entry, this.#tiers[depth], start);
          continue;
        }
        const readCount = this.#readCount;
        const value = this.#decode(entry, this.#tiers[depth]);
        if (value === undefined) continue;
        // A codec that read the cache has had the tier reuse the entry's bytes.
        if (this.#readCount !== readCount) return value;
        const isCurrent = this.#promote(key, entry, depth, start); // Promote, ReadAgain
        // An overlapping write may be taken to come after this read, so even this value is right.
        if (isCurrent || reads === MAX_READS) return value;
        continue reading;
      }
      return pending.version(key) === version ? undefined : this.#peek(plainKey); // Recheck
    }
  }

  /** Sets or deletes in memory, and queues the same for the tiers, unless `isWanted` says no. */
  write(
    key: Key,
    entry: TierEntry | undefined,
    isWanted?: () => boolean,
  ): Promise<void> | undefined {
    this.#cache.owner.checkOpen();
    return this.#writer.admit(() => {
      if (!this.#queue.hasRoom(key, entry)) return NOBODY;
      return this.#tryWrite(key, entry, isWanted) ? "done" : this.#makeRoom(key);
    });
  }

  /** Empties memory, in its turn among the writes. The tiers are not read until they are empty. */
  clear(): Promise<void> | undefined {
    this.#cache.owner.checkOpen();
    return this.#writer.admit(() => {
      this.#invalidateTiers(); // BeginClear
      this.#pending.markCleared("all writes"); // MarkCleared
      this.#memory.clear(); // ClearMemory
      return "done";
    });
  }

  flush(): Promise<void> {
    return this.#writer.flush();
  }

  stats(): TieredCacheStats {
    return {
      memory: { ...this.#memory.stats(), bytesWritten: this.#memoryBytesWritten },
      tiers: this.#tiers.map((tier) => tier.stats()),
      queue: this.#queue.stats(),
    };
  }

  /** Its caller has set `isClosing`. */
  async close(): Promise<void> {
    try {
      await this.#writer.flush();
    } finally {
      await this.#writer.close()
        .finally(() => Promise.all(this.#tiers.map((tier) => tier.close())));
    }
  }

  /** Bytes that the codec refuses are the tier's fault, and must not be promoted. */
  #decode(entry: TierEntry, tier: GuardedTier): V | undefined {
    try {
      return this.serializer.decodeValue(this.#format.valueOf(entry));
    } catch (error) {
      tier.rejectHit(error);
    }
  }

  /** To memory alone. The bytes are kept first, since a codec may have the tier reuse them. */
  #copyStale(key: Key, found: TierEntry, tier: GuardedTier, start: ReadStart): void {
    const entry = { ...found, value: this.#slabs.copy(found.value) };
    if (this.#decode(entry, tier) !== undefined) this.#promote(key, entry, 0, start);
  }

  #readQueued(
    key: Key,
    ticket: number,
    plainKey: K,
    start: ReadStart,
    onStale?: OnStale,
  ): V | undefined {
    const entry = this.#queue.read(key, ticket);
    if (entry === undefined || !this.#format.isUsable(entry)) return this.#peek(plainKey);
    if (!this.#format.isStale(entry)) {
      return this.serializer.decodeValue(this.#format.valueOf(entry));
    }
    if (onStale?.()) this.#promote(key, entry, 0, start);
    return undefined;
  }

  /** Looks in memory again, with no second miss in its statistics. */
  #peek(key: K): V | undefined {
    return this.#memory.has(key) ? this.#memory.get(key) : undefined;
  }

  /** Copies an entry to memory and the `depth` tiers above its own. False if it may be too old. */
  #promote(key: Key, entry: TierEntry, depth: number, { version, knownAt }: ReadStart): boolean {
    const pending = this.#pending;
    let write: Write | undefined;
    return pending.withLatch(key, () => {
      if (pending.version(key) !== version) return false;
      if (this.isClosing) return true;
      const options = this.#format.memoryOptions(entry, knownAt + this.#maxLifeMs);
      if (options !== undefined) this.#putInMemory(key, entry, { ...options, isCopy: true });
      // A reader never waits for the queue: the entry is safe where it is.
      if (depth === 0 || !this.#queue.hasRoom(key, entry)) return true;
      const copy = { ...entry, value: this.#slabs.copy(entry.value) };
      write = { key, ticket: pending.newTicket("promotion"), entry: copy, depth, knownAt };
      if (pending.addPromotion(write)) this.#enqueue(write);
      return true;
    }, () => {
      if (write !== undefined && pending.isLatest(write)) this.#enqueue(write);
    });
  }

  /** False if the pending writes have no room for its key. */
  #tryWrite(key: Key, entry: TierEntry | undefined, isWanted?: () => boolean): boolean {
    const pending = this.#pending;
    const knownAt = this.#clock.now();
    const ticket = pending.newTicket("write");
    const write: Write = { key, ticket, entry, depth: this.#tiers.length, knownAt };
    return pending.withLatch(key, () => {
      if (isWanted?.() === false) return true;
      if (!pending.add(write)) return false; // The commit point.
      this.#enqueue(write);
      this.#setInMemory(key, entry, knownAt); // Publish
      return true;
    }, () => {
      // An exception came after the commit point. Memory may have the older value, and may wait.
      if (!pending.isLatest(write)) return;
      pending.advanceVersion(key);
      this.#enqueue(write);
      this.#writer.retryLater(() => this.#cache.deleteBytes(key.bytes));
    });
  }

  #enqueue(write: Write): void {
    this.#queue.add(write);
    this.#writer.wake();
  }

  #setInMemory(key: Key, entry: TierEntry | undefined, knownAt: number): void {
    const options = entry && this.#format.memoryOptions(entry, knownAt + this.#maxLifeMs);
    if (entry === undefined || options === undefined) this.#cache.deleteBytes(key.bytes);
    else this.#putInMemory(key, entry, options);
  }

  #putInMemory(key: Key, entry: TierEntry, options: EntryOptions): void {
    const value = this.#format.valueOf(entry);
    const isStored = this.#cache.setBytes(key.bytes, value, options);
    if (isStored) this.#memoryBytesWritten += key.bytes.length + value.length;
  }

  /** Frees a dead worker's records, if they are why a key has no room. Else names who to wait for. */
  #makeRoom(key: Key): number {
    const { owner } = this.#cache;
    const ownId = idOf(owner);
    const holders = this.#pending.holdersAround(key);
    if (holders.every((holder) => isAlive(owner, holder))) {
      return holders.find((holder) => holder !== ownId) ?? ownId;
    }
    this.#invalidateTiers(); // FindNoRoom
    this.#pending.sweep(); // Sweep
    return ownId;
  }

  #invalidateTiers(): void {
    this.#writer.wake();
    for (const { invalidations } of this.#tiers) invalidations.addAll();
    for (const { invalidations } of this.#tiers) invalidations.announce();
  }

  /** The tier at `depth` says that another machine has changed some keys, or all. */
  #onChanged(depth: number, keys: readonly Uint8Array[] | undefined): void {
    if (this.isClosing) return;
    try {
      this.#evictAbove(depth, keys);
    } catch (error) {
      // The news comes only once.
      this.#writer.retryLater(() => this.#evictAbove(depth, keys));
      this.#tiers[depth].report("error", error);
    }
  }

  /**
   * Every worker gets the same news, so these invalidations need not keep the others off a tier.
   * But with two tiers above, this worker may have copied the older value from one to the other,
   * after another worker had deleted it there.
   */
  #evictAbove(depth: number, keys: readonly Uint8Array[] | undefined): void {
    const above = this.#tiers.slice(0, depth).map((tier) => tier.invalidations);
    const copiedTo = above.slice(0, -1);
    if (depth > 0) this.#writer.wake();
    if (keys === undefined) {
      for (const invalidations of above) invalidations.addAll();
      for (const invalidations of copiedTo) invalidations.announce();
      this.#pending.markCleared("promotions");
      this.#memory.clear();
      return;
    }
    for (const bytes of keys) {
      const key = this.serializer.keyOf(bytes);
      for (const invalidations of above) invalidations.add(key.id, key.bytes);
      for (const invalidations of copiedTo) invalidations.announce();
      this.#pending.cancelPromotions(key); // Hear
      this.#cache.deleteBytes(key.bytes); // Evict
    }
  }
}
