// A cache as the layers above use it: in terms of bytes, whatever its codecs.
import type { Clock } from "../../base/clock/clock.ts";
import { codecs, type Coders, codersOf } from "../../base/codec/codecs.ts";
import { Bounds } from "../../base/codec/range.ts";
import { wrongType } from "../../base/errors/arguments.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import type { Owner } from "../../base/owners/owner.ts";
import type { AttachedCache } from "./attached_cache.ts";
import { BucketCache, coreOf } from "./bucket_cache.ts";
import type { EntryOptions } from "./entries/writer.ts";
import { fillKey } from "./index/padded_key.ts";
import type { Source } from "./loading/call.ts";
import type { CheckedFetchOptions } from "./loading/options.ts";

export type { EntryOptions };
export type { Source } from "./loading/call.ts";
export { checkFetchOptions, checkLoader, type FetchOptionsFor } from "./loading/options.ts";
export { checkSetOptions } from "./options.ts";

/** Its caller has checked the options, and that keys are within `MAX_KEY_BYTES`. */
export class CacheInternals<K, V> {
  readonly keys: Coders<K>;
  readonly values: Coders<V>;
  readonly owner: Owner;
  /** The time that its lifetimes run on, which all its workers agree on. */
  readonly clock: Clock;
  /** Zeroed words, from the start of a line, that the cache never touches. */
  readonly spareWord: number;
  readonly spareWords: number;
  readonly #core: AttachedCache<K, V>;

  constructor(core: AttachedCache<K, V>) {
    const { keyCodec, valueCodec, coderContext, owner } = core.attachment;
    this.keys = codersOf("keys", keyCodec, coderContext);
    this.values = codersOf("values", valueCodec, coderContext);
    this.owner = owner;
    this.clock = core.entries.clock;
    this.spareWord = core.entries.words.spare;
    this.spareWords = core.settings.spareWords;
    this.#core = core;
  }

  defaultTtl(): number {
    const { attachment, entries } = this.#core;
    return attachment.within(() => {
      entries.lock();
      const ttlMs = entries.limits.ttlMs;
      entries.unlock();
      return ttlMs;
    });
  }

  /** Gives `use` a padded key's value: the memory itself, or a copy if that is in pieces. */
  read<R>(key: Scratch, use: (value: Uint8Array) => R): R | undefined {
    const { attachment, keyOperations } = this.#core;
    const frame = attachment.begin();
    try {
      const ref = keyOperations.pin(key);
      return ref === 0 ? undefined : use(attachment.records.exposeValue(ref));
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** With no `ttl`, the cache's own. */
  setBytes(key: Uint8Array, value: Uint8Array, options: EntryOptions): boolean {
    const { attachment, keyOperations } = this.#core;
    return attachment.within((frame) => keyOperations.put(fillKey(frame.key, key), value, options));
  }

  deleteBytes(key: Uint8Array): boolean {
    const { attachment, keyOperations } = this.#core;
    return attachment.within((frame) => keyOperations.remove(fillKey(frame.key, key)));
  }

  /** It visits every key. */
  deletePrefix(prefix: Uint8Array): number {
    const { attachment, scans } = this.#core;
    const coder = codersOf("keys", codecs.bytes).key;
    return scans.deleteWithin(
      attachment.within((frame) => new Bounds().assign({ prefix }, coder, frame.key)),
    );
  }

  /** As `fetch`, from a source that may have tiers. */
  load(key: K, source: Source<V>, options: CheckedFetchOptions<V>): Promise<V> {
    return this.#core.fetcher.fetch(key, source, options);
  }
}

export function internalsOf<K, V>(cache: BucketCache<K, V>): CacheInternals<K, V> {
  if (cache instanceof BucketCache) return new CacheInternals(coreOf(cache));
  throw wrongType("The cache", "a BucketCache", cache);
}
