import { assert } from "@std/assert";
import process from "node:process";
import { BucketCache, CapacityError, codecs, SkipListMap } from "../../mod.ts";
import { coreOf as cacheCore } from "../../src/kernel/bucket-cache/bucket_cache.ts";
import type { Attachment } from "../../src/kernel/record/attachment.ts";
import type { AttachOptions, CreateOptions } from "../../src/kernel/record/options.ts";
import { coreOf as mapCore } from "../../src/kernel/skiplist/skip_list_map.ts";

export const MIB = 2 ** 20;
export const IS_LONG = Number(process.env.COPPICE_SECONDS) > 0;
/** For `everyException`. The longer mode tries every pair of points. */
export const EXCEPTIONS = { stride: IS_LONG ? 1 : 200 };

/** Returns a function that puts a buffer back as it is now. */
export function rewinder(buffer: ArrayBufferLike): () => void {
  const bytes = new Uint8Array(buffer);
  const saved = bytes.slice();
  return () => bytes.set(saved);
}

export type ByteMap = SkipListMap<string, Uint8Array>;
export type Structure = ByteMap | BucketCache<string, Uint8Array>;

/** Makes either structure, with string keys and byte values. */
export const CREATORS = Object.entries({
  map: (options) => SkipListMap.create({ ...options, values: codecs.bytes }),
  cache: (options) => BucketCache.create({ ...options, values: codecs.bytes }),
} as Record<string, (options: CreateOptions<string, Uint8Array>) => Structure>);

export function attach<S extends Structure>(to: S, options?: AttachOptions<string, Uint8Array>): S {
  if (to instanceof SkipListMap) return SkipListMap.attach(to.handle, options) as S;
  return BucketCache.attach(to.handle, options) as S;
}

export function attachmentOf(structure: Structure): Attachment<string, Uint8Array> {
  return (structure instanceof SkipListMap ? mapCore(structure) : cacheCore(structure)).attachment;
}

/** 16 characters, in the order of `i`. */
export function risingKey(i: number): string {
  return String(i).padStart(16, "0");
}

/** 16 characters, in no order. */
export function scatteredKey(i: number): string {
  return (Math.imul(i, 0x9e3779b1) >>> 0).toString(16).padStart(16, "0");
}

/** Sets keys from number `first` on until the map is full. Returns how many. */
export function fill(map: ByteMap, keyOf: (i: number) => string, valueBytes: number, first = 0) {
  const value = new Uint8Array(valueBytes);
  for (let count = 0;; count++) {
    try {
      map.set(keyOf(first + count), value);
    } catch (error) {
      if (error instanceof CapacityError) return count;
      throw error;
    }
  }
}

/** Passes `count` values of 2,000 bytes through a structure, which holds a hundred at once. */
export function churn(structure: Structure, count = 2000): void {
  const value = new Uint8Array(2000).fill(9);
  for (let i = 0; i < count; i++) {
    assert(structure.set(risingKey(i), value));
    structure.delete(risingKey(i - 100));
  }
}
