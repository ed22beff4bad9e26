// The read path and the write path of a TieredCache, over encoded keys and values.
//
// A write is recorded in `PendingWrites`, queued and made in memory, all under its key's latch. The
// `BackgroundWriter` takes it to the tiers later. A read that misses in memory asks the queue if its
// key has a record, and otherwise each `GuardedTier` in turn.
//
// What must always hold: once a write has returned, no worker of this process reads an older value.
import type { BucketCache } from "../../../kernel/bucket-cache/bucket_cache.ts";
import { type CacheInternals, internalsOf } from "../../../kernel/bucket-cache/byte_access.ts";
import type { SetOptions } from "../../../kernel/bucket-cache/options.ts";
import type { Settings } from "../options.ts";
import type { TieredCacheStats } from "../stats.ts";
import type { Tier, TierEntry } from "../tier.ts";
import { BackgroundWriter } from "./write_behind/background_writer.ts";
import { ExpiryClock } from "./expiry_clock.ts";
import { GuardedTier } from "./failures/guarded_tier.ts";
import { idOf, isAlive, NOBODY } from "./shared/owner_ids.ts";
import type { PendingWrites } from "./shared/pending_writes.ts";
import { Serializer } from "./serializer.ts";
import { SharedLayout } from "./shared/shared_layout.ts";
import { Slabs } from "./slabs.ts";
import type { Key, Write } from "./write.ts";
import { WriteQueue } from "./write_behind/write_queue.ts";

/** The lowest bit of a tag. The others stand for the codecs. */
const KEPT_IN_MEMORY = 1;
/** A read starts again if its key may have been written meanwhile, but not for ever. */
const MAX_READS = 3;

/** When a read of the tiers began. */
interface ReadStart {
  readonly version: number;
  readonly knownAt: number;
}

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
        isUsable: (entry) => this.#isUsable(entry),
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
  entryOf(value: V, options: SetOptions): TierEntry | undefined {
    const { ttl = this.#cache.defaultTtl(), priority } = options;
    const bytes = this.serializer.encodeValue(value);
    if (bytes === undefined) return undefined;
    const tag = this.serializer.codecsTag + (priority === "memory" ? KEPT_IN_MEMORY : 0);
    return { value: bytes, expiresAt: this.#clock.now() + ttl, tag };
  }

  /** Looks below memory, and promotes what it finds. */
  async read(key: Key, plainKey: K): Promise<V | undefined> {
    const pending = this.#pending;
    this.#readCount++;
    reading: for (let reads = 1;; reads++) {
      const version = pending.version(key);
      const ticket = pending.pendingTicket(key);
      if (ticket !== undefined) return this.#readQueued(key, ticket, plainKey);
      const start = { version, knownAt: this.#clock.now() };
      for (let depth = 0; depth < this.#tiers.length; depth++) {
        const found = this.#tiers[depth].read(key);
        const entry = found instanceof Promise ? await found : found;
        if (entry === undefined) continue;
        const readCount = this.#readCount;
        const value = this.#decode(entry, this.#tiers[depth]);
        if (value === undefined) continue;
        // A codec that read the cache has had the tier reuse the entry's bytes.
        if (this.#readCount !== readCount) return value;
        const isCurrent = this.#promote(key, entry, depth, start);
        // An overlapping write may be taken to come after this read, so even this value is right.
        if (isCurrent || reads === MAX_READS) return value;
        continue reading;
      }
      return pending.version(key) === version ? undefined : this.#peek(plainKey);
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
      this.#invalidateTiers();
      this.#pending.markCleared();
      this.#memory.clear();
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

  #isUsable({ tag, expiresAt }: TierEntry): boolean {
    const codecsTag = tag - (tag & KEPT_IN_MEMORY);
    return codecsTag === this.serializer.codecsTag && this.#clock.remainingMs(expiresAt) > 0;
  }

  /** Bytes that the codec refuses are the tier's fault, and must not be promoted. */
  #decode(entry: TierEntry, tier: GuardedTier): V | undefined {
    try {
      return this.serializer.decodeValue(entry.value);
    } catch (error) {
      tier.rejectHit(error);
    }
  }

  #readQueued(key: Key, ticket: number, plainKey: K): V | undefined {
    const entry = this.#queue.read(key, ticket);
    if (entry === undefined || !this.#isUsable(entry)) return this.#peek(plainKey);
    return this.serializer.decodeValue(entry.value);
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
      this.#setInMemory(key, entry, knownAt);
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
      this.#setInMemory(key, entry, knownAt);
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
    const clock = this.#clock;
    const ttl = entry === undefined
      ? 0
      : Math.min(clock.remainingMs(entry.expiresAt), clock.remainingMs(knownAt + this.#maxLifeMs));
    if (entry === undefined || ttl <= 0) {
      this.#cache.deleteBytes(key.bytes);
      return;
    }
    const priority = entry.tag & KEPT_IN_MEMORY ? "memory" : undefined;
    const isStored = this.#cache.setBytes(key.bytes, entry.value, ttl, priority);
    if (isStored) this.#memoryBytesWritten += key.bytes.length + entry.value.length;
  }

  /** Frees a dead worker's records, if they are why a key has no room. Else names who to wait for. */
  #makeRoom(key: Key): number {
    const { owner } = this.#cache;
    const ownId = idOf(owner);
    const holders = this.#pending.holdersAround(key);
    if (holders.every((holder) => isAlive(owner, holder))) {
      return holders.find((holder) => holder !== ownId) ?? ownId;
    }
    this.#invalidateTiers();
    this.#pending.sweep();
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

  /** Every worker gets the same news, so these invalidations are not announced. */
  #evictAbove(depth: number, keys: readonly Uint8Array[] | undefined): void {
    const pending = this.#pending;
    const above = this.#tiers.slice(0, depth);
    if (depth > 0) this.#writer.wake();
    if (keys === undefined) {
      for (const { invalidations } of above) invalidations.addAll();
      this.#queue.cancelPromotions(this.#tiers.length);
      pending.advanceAllVersions();
      this.#memory.clear();
      return;
    }
    for (const bytes of keys) {
      const key = this.serializer.keyOf(bytes);
      for (const { invalidations } of above) invalidations.add(key.id, key.bytes);
      this.#queue.cancelPromotions(this.#tiers.length, key);
      pending.withLatch(key, () => pending.advanceVersion(key));
      this.#cache.deleteBytes(key.bytes);
    }
  }
}
