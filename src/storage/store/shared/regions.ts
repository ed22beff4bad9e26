import { BucketCache, coreOf } from "../../../kernel/bucket-cache/bucket_cache.ts";
import { internalsOf } from "../../../kernel/bucket-cache/byte_access.ts";
import { codecs } from "../../../base/codec/codecs.ts";
import type { BlockCache } from "../../hfile/read/open_file.ts";
import { Output } from "../../hfile/format/byte_writer.ts";
import type { OwnerOptions } from "../../../base/owners/owner.ts";
import type { Handle } from "../../../base/memory/region.ts";
import { Memstore } from "../memstore/memstore.ts";

/** The handles of all of a store's shared memory. Its own region is the control words. */
export interface Parts extends Handle<"Store"> {
  readonly maps: readonly Handle<"SkipListMap">[];
  readonly cache: Handle<"BucketCache">;
}

export function createParts(
  control: Handle<"Store">,
  memstoreBytes: number,
  cacheBytes: number,
): Parts {
  const cache = BucketCache.create({
    capacity: cacheBytes,
    keys: codecs.bytes,
    values: codecs.bytes,
  });
  const maps = [0, 1].map(() => Memstore.create(Math.floor(memstoreBytes / 2)));
  const parts = Object.freeze({ ...control, maps: Object.freeze(maps), cache: cache.handle });
  cache.close();
  return parts;
}

/** What the keys of one file's blocks start with. */
export function cacheNameOf(fileNumber: number): Uint8Array {
  return new Output().int32(fileNumber).content;
}

/** One owner's attachments to the cache and the maps. */
export class SharedParts {
  readonly cache: BlockCache;
  readonly #bucketCache: BucketCache<Uint8Array, Uint8Array>;
  readonly #maps: Parts["maps"];
  readonly #options: OwnerOptions;
  readonly #memstores: (Memstore | undefined)[] = [undefined, undefined];

  constructor({ maps, cache }: Parts, options: OwnerOptions) {
    this.#bucketCache = BucketCache.attach<Uint8Array, Uint8Array>(cache, options);
    this.cache = internalsOf(this.#bucketCache);
    this.#maps = maps;
    this.#options = options;
  }

  /** The generation must not have been released, nor be before the caller has finished. */
  memstore(generation: number): Memstore {
    const known = this.#memstores[generation & 1];
    if (known !== undefined && known.generation === generation) return known;
    // The attachment to an earlier generation ended when its map was emptied.
    return this.#memstores[generation & 1] = new Memstore(
      this.#maps[generation & 1],
      generation,
      this.#options,
    );
  }

  /** It waits for no lock, so that a store that is stuck can still be looked at. */
  usedBytes(generations: readonly number[]): number {
    const cachedBytes = coreOf(this.#bucketCache).attachment.cells.heaps.usedBytes();
    return generations.reduce((sum, next) => sum + this.memstore(next).usedBytes(), cachedBytes);
  }

  /** `generations` are those that are not yet flushed. The caller is inside. */
  recover(owner: string, generations: readonly number[]): void {
    for (const generation of generations) this.memstore(generation).recover(owner);
    this.#bucketCache.recover(owner);
  }

  /** `generations` are those that are not yet flushed. The caller is inside. */
  close(generations: readonly number[]): void {
    for (const memstore of this.#memstores) {
      if (memstore !== undefined && generations.includes(memstore.generation)) memstore.close();
    }
    this.#bucketCache.close();
  }
}
