import { BucketCache, coreOf } from "../../../kernel/bucket-cache/bucket_cache.ts";
import { internalsOf } from "../../../kernel/bucket-cache/byte_access.ts";
import { codecs } from "../../../base/codec/codecs.ts";
import type { BlockCache } from "../../hfile/read/open_file.ts";
import { ByteWriter } from "../../hfile/format/byte_writer.ts";
import { attaching, releaseFailed } from "../../../base/owners/attaching.ts";
import type { Owner, RecoveryOptions } from "../../../base/owners/owner.ts";
import type { Handle } from "../../../base/memory/region.ts";
import { Memstore } from "../memstore/memstore.ts";
import { type Control, mapOf } from "./control.ts";

/** The handles of all of a store's shared memory. Its own region is the control words. */
export interface Regions extends Handle<"Store"> {
  readonly maps: readonly Handle<"SkipListMap">[];
  readonly cache: Handle<"BucketCache">;
}

export function createRegions(
  control: Handle<"Store">,
  { memstoreBytes, cacheBytes }: { memstoreBytes: number; cacheBytes: number },
): Regions {
  const cache = BucketCache.create({
    capacity: cacheBytes,
    keys: codecs.bytes,
    values: codecs.bytes,
  });
  const maps = [0, 1].map(() => Memstore.create(Math.floor(memstoreBytes / 2)));
  const regions = Object.freeze({ ...control, maps: Object.freeze(maps), cache: cache.handle });
  cache.close();
  return regions;
}

/** What the keys of one file's blocks start with. */
export function cacheNameOf(fileNumber: number): Uint8Array {
  return new ByteWriter().int32(fileNumber).content;
}

/** One owner's attachments to the cache and the maps. */
export class RegionAttachments {
  readonly cache: BlockCache;
  readonly #bucketCache: BucketCache<Uint8Array, Uint8Array>;
  readonly #cacheOwner: Owner;
  readonly #control: Control;
  readonly #maps: Regions["maps"];
  readonly #options: RecoveryOptions;
  readonly #memstores: (Memstore | undefined)[] = [undefined, undefined];

  constructor(control: Control, { maps, cache }: Regions, options: RecoveryOptions) {
    this.#bucketCache = BucketCache.attach<Uint8Array, Uint8Array>(cache, options);
    this.cache = internalsOf(this.#bucketCache);
    this.#cacheOwner = coreOf(this.#bucketCache).attachment.owner;
    this.#control = control;
    this.#maps = maps;
    this.#options = options;
  }

  /** The generation must not have been released, nor be before the caller has finished. */
  memstore(generation: number): Memstore {
    const map = mapOf(generation);
    const known = this.#memstores[map];
    if (known !== undefined && known.generation === generation) return known;
    // The attachment to an earlier generation ended when its map was emptied.
    const commits = this.#control.commits(generation);
    const memstore = attaching(() =>
      new Memstore(this.#maps[map], generation, commits, this.#options)
    );
    this.#memstores[map] = memstore;
    return memstore;
  }

  /** Cleans up after operations that an exception cut short. The caller is still inside. */
  repair(): void {
    releaseFailed();
    this.#memstores[0]?.repair();
    this.#memstores[1]?.repair();
    this.#cacheOwner.resume();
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
