import type { BucketCache } from "../../../kernel/bucket-cache/bucket_cache.ts";
import { type CacheInternals, internalsOf } from "../../../kernel/bucket-cache/byte_access.ts";
import type { SetOptions } from "../../../kernel/bucket-cache/options.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { hashText, LINE_WORDS } from "../../../base/memory/region.ts";
import { KeyHash, randomSeed } from "../key_hash.ts";
import type { Settings } from "../options.ts";
import type { Tier, TierEntry } from "../tier.ts";
import { BOARD_WORDS, Debts } from "./invalidations.ts";
import { identityOf, isAlive } from "./owner_ids.ts";
import { Ledger } from "./pending_writes.ts";
import { Level } from "./guarded_tier.ts";
import { Slabs } from "./slabs.ts";
import { Translator } from "./serializer.ts";
import { type Key, queuedBytes, WriteQueue } from "./write_queue.ts";

// The BucketCache's spare words: | seed: 2 | origin: 2 | … | tickets | … | board | ledger |
const SEED = 0;
const ORIGIN = 2;
const TICKETS = LINE_WORDS;
const BOARD = 2 * LINE_WORDS;
const LEDGER = BOARD + BOARD_WORDS;

/** The lowest bit of a tag. The others stand for the codecs. */
const KEPT_IN_MEMORY = 1;
/** A read starts again if its key may have been written meanwhile, but not for ever. */
const READS = 3;

/** Two random words, which are the same for every worker: the first to ask sets them. */
function agreeOn(memory: Memory, firstWord: number): [number, number] {
  randomSeed().forEach((random, i) => memory.swap(firstWord + i, 0, random || 1));
  return [memory.load(firstWord), memory.load(firstWord + 1)];
}

/** How long a copy may live above all of these tiers. */
function maxLifeAbove(tiers: readonly Tier[]): number {
  return Math.min(...tiers.map((tier) => tier.maxStaleMs ?? Infinity));
}

/** Moves encoded entries between memory and the tiers, by the ledger's rules. */
export class Core<K, V> {
  readonly translator: Translator<K, V>;
  readonly levels: readonly Level[];
  readonly queue: WriteQueue;
  memoryBytesWritten = 0;
  /** Once set, nothing more is queued. */
  isClosing = false;
  readonly #memory: BucketCache<K, V>;
  readonly #cache: CacheInternals<K, V>;
  readonly #ledger: Ledger;
  readonly #maxLifeMs: number;
  readonly #slabs = new Slabs();
  /** Counts the calls of `read`. */
  #lookups = 0;

  constructor(bucketCache: BucketCache<K, V>, tiers: readonly Tier[], settings: Settings) {
    const cache = internalsOf(bucketCache);
    const { owner, spareWord: first, spareWords } = cache;
    const { memory } = owner;
    const hash = new KeyHash(agreeOn(memory, first + SEED));
    this.translator = new Translator(cache.keys, cache.values, hash, this.#slabs, memory.slab);
    if (settings.ownBuffers) memory.slab.ownBuffers = true;
    this.#memory = bucketCache;
    this.#cache = cache;
    this.#ledger = new Ledger(owner, first + TICKETS, first + LEDGER, spareWords - LEDGER);
    this.#maxLifeMs = maxLifeAbove(tiers);
    this.levels = tiers.map((tier, index) => {
      const namesakes = tiers.slice(0, index).filter(({ name }) => name === tier.name).length;
      const debts = new Debts(owner, first + BOARD, hashText(tier.name, namesakes));
      const maxLifeMs = maxLifeAbove(tiers.slice(index + 1));
      return new Level(tier, maxLifeMs, debts, settings, () => this.queue.wake());
    });
    this.queue = new WriteQueue(owner, this.#ledger, this.levels, this.#slabs, settings.queueBytes);
    const origin = agreeOn(memory, first + ORIGIN)
      .map((word) => (word >>> 0).toString(16).padStart(8, "0")).join("");
    tiers.forEach((tier, index) =>
      tier.watch?.({
        origin,
        changed: (keys) => this.#evictAbove(index, keys),
        failed: (error) => this.levels[index].report("error", error),
      })
    );
  }

  /** The entry for a value. Nothing if no tier could hold it. */
  entryOf(
    value: V,
    { ttl = this.#cache.defaultTtl(), priority }: SetOptions,
  ): TierEntry | undefined {
    const bytes = this.translator.encodeValue(value);
    const tag = this.translator.codecsTag + (priority === "memory" ? KEPT_IN_MEMORY : 0);
    return bytes && { value: bytes, expiresAt: Date.now() + ttl, tag };
  }

  /** Looks below memory, and promotes what it finds. */
  async read(key: Key, plainKey: K): Promise<V | undefined> {
    const ledger = this.#ledger;
    const levels = this.levels;
    this.#lookups++;
    for (let reads = 1;; reads++) {
      const version = ledger.version(key);
      const ticket = ledger.pendingTicket(key);
      if (ticket !== undefined) return this.#readQueued(key, ticket, plainKey);
      const knownAt = Date.now();
      let index = 0;
      for (; index < levels.length; index++) {
        const found = levels[index].read(key.bytes, key.id, this.#isUsable);
        const entry = found instanceof Promise ? await found : found;
        if (entry === undefined) continue;
        const lookups = this.#lookups;
        const value = this.#decode(entry, levels[index]);
        if (value === undefined) continue;
        // A codec that read the cache has had the tier reuse the entry's bytes.
        if (this.#lookups !== lookups) return value;
        // An overlapping write may be taken to come after this read, so even this value is right.
        if (this.#promote(key, entry, index, version, knownAt) || reads === READS) return value;
        break;
      }
      if (index === levels.length) {
        return ledger.version(key) === version ? undefined : this.#peek(plainKey);
      }
    }
  }

  /** Sets or deletes in memory, and queues the same for the tiers, unless `isWanted` says no. */
  write(
    key: Key,
    entry: TierEntry | undefined,
    isWanted?: () => boolean,
  ): Promise<void> | undefined {
    this.#cache.owner.checkOpen();
    return this.queue.admit(() => {
      if (!this.queue.hasRoom(queuedBytes(key, entry))) return 0;
      return this.#tryWrite(key, entry, isWanted) || this.#makeRoom(key);
    });
  }

  /** Empties memory, in its turn among the writes. The tiers are not read until they are empty. */
  clear(): Promise<void> | undefined {
    this.#cache.owner.checkOpen();
    return this.queue.admit(() => {
      this.#distrustTiers();
      this.#ledger.advanceAll(true);
      this.#memory.clear();
      return true;
    });
  }

  async close(): Promise<void> {
    this.isClosing = true;
    try {
      await this.queue.flush();
    } finally {
      await this.queue.close();
      await Promise.all(this.levels.map((level) => level.close()));
    }
  }

  readonly #isUsable = ({ tag, expiresAt }: TierEntry): boolean =>
    tag - (tag & KEPT_IN_MEMORY) === this.translator.codecsTag &&
    (expiresAt === Infinity || expiresAt > Date.now());

  /** Bytes that the codec refuses are the tier's fault, and must not be promoted. */
  #decode(entry: TierEntry, level: Level): V | undefined {
    try {
      return this.translator.decodeValue(entry.value);
    } catch (error) {
      level.disown(error);
    }
  }

  #readQueued(key: Key, ticket: number, plainKey: K): V | undefined {
    const entry = this.queue.read(key, ticket);
    if (entry === undefined || !this.#isUsable(entry)) return this.#peek(plainKey);
    return this.translator.decodeValue(entry.value);
  }

  /** Looks in memory again, with no second miss in its statistics. */
  #peek(key: K): V | undefined {
    return this.#memory.has(key) ? this.#memory.get(key) : undefined;
  }

  /** Copies an entry to memory and the `depth` tiers above its own. False if it may be too old. */
  #promote(key: Key, entry: TierEntry, depth: number, version: number, knownAt: number): boolean {
    const ledger = this.#ledger;
    ledger.lock(key);
    try {
      if (ledger.version(key) !== version) return false;
      if (this.isClosing) return true;
      this.#setInMemory(key, entry, knownAt);
      // A reader never waits for the queue: the entry is safe where it is.
      if (depth === 0 || !this.queue.hasRoom(queuedBytes(key, entry))) return true;
      const ticket = ledger.enterPromotion(key);
      const { low, high } = key;
      if (ticket === undefined) return true;
      const copy = { ...entry, value: this.#slabs.copy(entry.value) };
      this.queue.add({ low, high, ticket, key, entry: copy, depth, knownAt });
      return true;
    } finally {
      ledger.unlock(key);
    }
  }

  #tryWrite(key: Key, entry: TierEntry | undefined, isWanted?: () => boolean): boolean {
    const ledger = this.#ledger;
    const { low, high } = key;
    const knownAt = Date.now();
    ledger.lock(key);
    try {
      if (isWanted?.() === false) return true;
      const ticket = ledger.enter(key);
      if (ticket === undefined) return false;
      this.queue.add({ low, high, ticket, key, entry, depth: this.levels.length, knownAt });
      this.#setInMemory(key, entry, knownAt);
      return true;
    } finally {
      ledger.unlock(key);
    }
  }

  #setInMemory(key: Key, entry: TierEntry | undefined, knownAt: number): void {
    const expiresAt = Math.min(entry?.expiresAt ?? 0, knownAt + this.#maxLifeMs);
    const ttl = expiresAt === Infinity ? Infinity : expiresAt - Date.now();
    if (entry === undefined || ttl <= 0) return void this.#cache.deleteBytes(key.bytes);
    const priority = entry.tag & KEPT_IN_MEMORY ? "memory" : undefined;
    if (!this.#cache.setBytes(key.bytes, entry.value, ttl, priority)) return;
    this.memoryBytesWritten += key.bytes.length + entry.value.length;
  }

  /** Frees a dead worker's records, if they are why a key has no room. Else names who to wait for. */
  #makeRoom(key: Key): number {
    const { owner } = this.#cache;
    const own = identityOf(owner, owner.slot);
    const holders = this.#ledger.holdersAround(key);
    if (holders.every((holder) => isAlive(owner, holder))) {
      return holders.find((holder) => holder !== own) ?? own;
    }
    this.#distrustTiers();
    this.#ledger.sweep();
    return own;
  }

  #distrustTiers(): void {
    for (const { debts } of this.levels) {
      debts.oweAll();
      debts.declare();
    }
    this.queue.wake();
  }

  /** Every worker gets the same news from the tier at `index`, so these debts are not declared. */
  #evictAbove(index: number, keys: readonly Uint8Array[] | undefined): void {
    if (this.isClosing) return;
    const ledger = this.#ledger;
    const above = this.levels.slice(0, index);
    if (index > 0) this.queue.wake();
    try {
      if (keys === undefined) {
        for (const { debts } of above) debts.oweAll();
        this.queue.cancelPromotions();
        ledger.advanceAll(false);
        return this.#memory.clear();
      }
      for (const key of keys.map((bytes) => this.translator.keyOf(bytes))) {
        for (const { debts } of above) debts.owe(key.id, key.bytes);
        this.queue.cancelPromotions(key);
        ledger.lock(key);
        ledger.advance(key);
        ledger.unlock(key);
        this.#cache.deleteBytes(key.bytes);
      }
    } catch (error) {
      this.levels[index].report("error", error);
    }
  }
}
