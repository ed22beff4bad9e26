import { type BucketCache, type Codec, codecs } from "../../../../mod.ts";

/** Reads a key so often that its next hit needs no version, if its attachment is listening. */
export function settle<K, V>(cache: BucketCache<K, V>, key: K): V | undefined {
  for (let i = 0; i < 4; i++) cache.get(key);
  return cache.get(key);
}

export function countingJson(): Codec<unknown> & { decodes: number } {
  return {
    id: "counting",
    decodes: 0,
    encode: codecs.json.encode,
    decode(bytes) {
      this.decodes++;
      return codecs.json.decode(bytes);
    },
  };
}
