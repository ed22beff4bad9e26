import { checkOptions, wrongType } from "../../base/errors/arguments.ts";
import { checkNoRange } from "../../base/errors/extra_arguments.ts";
import { ADVICE, checkChanges, checkDuration, checkKey, checkPrefix } from "./arguments.ts";
import { decodeEntry, encodeEntry, entryBytes, lifetimeOf } from "./entry.ts";
import type { Tier, TierChange, TierEntry } from "./tier.ts";

// Deno KV takes 2 KiB in a key and 64 KiB in a value, 10 keys in a read, and 1,000 mutations, with
// 80 KiB of keys and 800 KiB in all, in a commit. It may keep an entry past its expiry.
const PIECE_BYTES = 65_536;
const KEYS_PER_READ = 10;
const MUTATIONS_PER_COMMIT = 1000;
const KEY_BYTES_PER_COMMIT = 80_000;
const BYTES_PER_COMMIT = 800_000;
/** So many pieces fit one read and one commit. */
const MAX_PIECES = 10;
/** A longer key is replaced by its SHA-256. Zero bytes take two each. */
const MAX_PLAIN_KEY_BYTES = 512;
/** More than the encoding adds to a key's parts. */
const KEY_OVERHEAD_BYTES = 32;

type Key = [prefix: string, isHashed: boolean, key: Uint8Array, piece: number];

interface Commit {
  set(key: Key, value: Uint8Array, options: { expireIn?: number }): unknown;
  delete(key: Key): unknown;
  commit(): Promise<{ ok: boolean }>;
}

/** The part of `Deno.Kv` that is used. Its own type exists only under an unstable flag. */
interface Kv {
  get(key: Key): Promise<{ value: unknown }>;
  getMany(keys: Key[]): Promise<{ value: unknown }[]>;
  list(selector: { prefix: [string] }): AsyncIterable<{ key: Key }>;
  atomic(): Commit;
}

/** A piece to set or, without a value, to delete. */
interface Mutation {
  readonly key: Key;
  readonly value?: Uint8Array;
  readonly expireIn?: number;
}

/** A full piece says that another may follow. */
const isFull = (value: unknown): boolean =>
  value instanceof Uint8Array && value.length === PIECE_BYTES;

const pieceKey = ([prefix, isHashed, key]: Key, piece: number): Key => [
  prefix,
  isHashed,
  key,
  piece,
];

/**
 * The options of {@linkcode KvTier}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { KvTier, type KvTierOptions } from "@coppice/kernel/tiers";
 *
 * const kv = await Deno.openKv(":memory:");
 * const options: KvTierOptions = { prefix: "pages", maxStaleMs: 1000 };
 * assert.equal(new KvTier(kv, options).maxStaleMs, 1000);
 * kv.close();
 * ```
 */
export interface KvTierOptions {
  /** The first part of its keys, which nothing else may use. `"coppice"` by default. */
  prefix?: string;
  /** The longest life of a copy in memory or a tier above. 10,000 by default. */
  maxStaleMs?: number;
}

/**
 * A tier in Deno KV, which machines share. KV does not tell them of each other's changes, so a
 * local copy lives for `maxStaleMs` at most. An entry of over 640 KiB is not stored.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { KvTier, TieredCache } from "@coppice/kernel/tiers";
 *
 * const kv = await Deno.openKv(":memory:");
 * const here = new TieredCache(BucketCache.create(), [new KvTier(kv)]);
 * const there = new TieredCache(BucketCache.create(), [new KvTier(kv)]);
 * await here.set("oak", 1, { ttl: 60_000 });
 * await here.close();
 * assert.equal(await there.get("oak"), 1);
 * await there.close();
 * kv.close();
 * ```
 */
export class KvTier implements Tier {
  /** Always `"kv"`. */
  readonly name = "kv";
  /** The longest life of a copy in memory or a tier above. */
  readonly maxStaleMs: number;
  readonly #kv: Kv;
  readonly #prefix: string;
  #refusals = 0;

  /** Makes a tier in an open `Deno.Kv`, which stays yours to close. */
  constructor(kv: object, options: KvTierOptions = {}) {
    if (typeof (kv as Partial<Kv> | undefined)?.atomic !== "function") {
      throw wrongType("The database", "what `await Deno.openKv()` gives", kv);
    }
    checkOptions("The options", options, ["prefix", "maxStaleMs"]);
    const { prefix = "coppice", maxStaleMs = 10_000 } = options;
    this.#kv = kv as Kv;
    this.#prefix = checkPrefix(prefix);
    this.maxStaleMs = checkDuration("maxStaleMs", maxStaleMs);
  }

  /** A key's entry, unless it has expired. */
  async get(key: Uint8Array): Promise<TierEntry | undefined> {
    checkKey(key);
    const first = await this.#firstKey(key);
    let { value } = await this.#kv.get(first);
    if (isFull(value)) value = await this.#readPieces(first);
    const entry = value instanceof Uint8Array ? decodeEntry(key, value) : undefined;
    return entry === undefined || lifetimeOf(entry) === 0 ? undefined : entry;
  }

  /** Applies changes, each one atomically. */
  async write(changes: readonly TierChange[]): Promise<void> {
    checkChanges(changes);
    const keys = await Promise.all(changes.map(({ key }) => this.#firstKey(key)));
    const reads: Promise<{ value: unknown }[]>[] = [];
    for (let at = 0; at < keys.length; at += KEYS_PER_READ) {
      reads.push(this.#kv.getMany(keys.slice(at, at + KEYS_PER_READ)));
    }
    // A read is cheaper than deleting nine pieces that are seldom there.
    const older = (await Promise.all(reads)).flat();
    const groups = changes.map((change, i) => this.#mutations(change, keys[i], older[i].value));
    await this.#commit(groups);
  }

  /** Deletes every key under its prefix. */
  clear(): Promise<void>;
  async clear(extra: unknown = undefined): Promise<void> {
    checkNoRange("clear", extra, ADVICE);
    let groups: Mutation[][] = [];
    for await (const { key } of this.#kv.list({ prefix: [this.#prefix] })) {
      const isOwn = key.length === 4 && key[2] instanceof Uint8Array;
      if (isOwn) groups.push([{ key }]);
      if (groups.length < MUTATIONS_PER_COMMIT) continue;
      await this.#commit(groups);
      groups = [];
    }
    await this.#commit(groups);
  }

  /** How many entries were too large to store. */
  stats(): { refusals: number } {
    return { refusals: this.#refusals };
  }

  async #firstKey(key: Uint8Array): Promise<Key> {
    if (key.length <= MAX_PLAIN_KEY_BYTES) return [this.#prefix, false, key, 0];
    const digest = await crypto.subtle.digest("SHA-256", key as Uint8Array<ArrayBuffer>);
    return [this.#prefix, true, new Uint8Array(digest), 0];
  }

  /** Reads the first piece again with the rest, so that they all come from one commit. */
  async #readPieces(first: Key): Promise<Uint8Array> {
    const keys = Array.from({ length: MAX_PIECES }, (_, piece) => pieceKey(first, piece));
    const whole = new Uint8Array(MAX_PIECES * PIECE_BYTES);
    let length = 0;
    for (const { value } of await this.#kv.getMany(keys)) {
      if (!(value instanceof Uint8Array)) break;
      whole.set(value, length);
      length += value.length;
      if (!isFull(value)) break;
    }
    return whole.subarray(0, length);
  }

  #mutations({ key, entry }: TierChange, first: Key, olderFirstPiece: unknown): Mutation[] {
    const mutations: Mutation[] = [];
    const expireIn = entry && lifetimeOf(entry);
    if (entry !== undefined && entryBytes(key, entry) > MAX_PIECES * PIECE_BYTES) {
      this.#refusals++;
    } else if (entry !== undefined && expireIn !== 0) {
      const bytes = encodeEntry(key, entry, new Uint8Array(entryBytes(key, entry)));
      for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
        const value = bytes.subarray(at, at + PIECE_BYTES);
        mutations.push({ key: pieceKey(first, mutations.length), value, expireIn });
      }
    }
    const end = isFull(olderFirstPiece) || isFull(mutations[0]?.value) ? MAX_PIECES : 1;
    while (mutations.length < end) mutations.push({ key: pieceKey(first, mutations.length) });
    return mutations;
  }

  async #commit(groups: readonly Mutation[][]): Promise<void> {
    for (const mutations of packIntoCommits(groups)) {
      const commit = this.#kv.atomic();
      for (const { key, value, expireIn } of mutations) {
        if (value === undefined) commit.delete(key);
        else commit.set(key, value, { expireIn });
      }
      const { ok } = await commit.commit();
      if (!ok) throw new Error("Deno KV refused a commit.");
    }
  }
}

/** Puts as many groups into each commit as the limits allow, and never half of one. */
function* packIntoCommits(groups: readonly Mutation[][]): Generator<Mutation[]> {
  let commit: Mutation[] = [];
  let keyBytes = 0;
  let valueBytes = 0;
  for (const group of groups) {
    const groupKeyBytes = group.reduce((sum, { key }) => sum + maxBytesOf(key), 0);
    const groupValueBytes = group.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
    keyBytes += groupKeyBytes;
    valueBytes += groupValueBytes;
    const fits = commit.length + group.length <= MUTATIONS_PER_COMMIT &&
      keyBytes <= KEY_BYTES_PER_COMMIT && keyBytes + valueBytes <= BYTES_PER_COMMIT;
    if (!fits) {
      yield commit;
      commit = [];
      keyBytes = groupKeyBytes;
      valueBytes = groupValueBytes;
    }
    commit.push(...group);
  }
  if (commit.length > 0) yield commit;
}

/** A character takes up to three bytes, and a zero byte two. */
function maxBytesOf([prefix, , key]: Key): number {
  return 3 * prefix.length + 2 * key.length + KEY_OVERHEAD_BYTES;
}
