import { type BucketCache, type Codec, codecs } from "../../../../mod.ts";
import { LINE_WORDS } from "../../../../src/base/memory/region.ts";
import { EXTRA, JOURNAL } from "../../../../src/base/owners/slots.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { QUIET_HITS } from "../../../../src/kernel/bucket-cache/layout.ts";
import { ERA, REQUESTS, WATCHED } from "../../../../src/kernel/bucket-cache/near/versions.ts";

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

/** Has an attachment's next hit by version begin to listen for alerts, or none of them. */
export function listenSoon<K, V>(cache: BucketCache<K, V>, isSoon: boolean): void {
  coreOf(cache).keyOperations.near!.hitsUntilListening = isSoon ? 0 : Infinity;
}

/** The shared words of a cache with one version. */
export function wordsOf<K, V>(cache: BucketCache<K, V>) {
  const { entries: { words }, attachment: { memory, owner: { slots } } } = coreOf(cache);
  return {
    memory,
    latch: words.latch,
    watched: words.versions + WATCHED,
    era: words.versions + ERA,
    requests: words.versions + REQUESTS,
    version: words.versions + LINE_WORDS,
    quietHits: (slot: number) => slots.base(slot) + EXTRA + QUIET_HITS,
    journal: (slot: number) => slots.base(slot) + JOURNAL,
  };
}

type Start = (cache: BucketCache<string, number>) => void;

/** How far a reader of the key "k" has come. */
export const STARTS: Record<"cold" | "kept" | "quiet", Start> = {
  cold: () => {},
  kept(cache) {
    listenSoon(cache, false);
    settle(cache, "k");
  },
  quiet: (cache) => void settle(cache, "k"),
};
