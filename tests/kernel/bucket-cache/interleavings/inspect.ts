// Looks inside a cache, for tests that must know its records and what its attachments hold.
import { assert, assertEquals } from "@std/assert";
import { type BucketCache, codecs } from "../../../../mod.ts";
import { REF_MASK } from "../../../../src/kernel/allocator/heap/cell_format.ts";
import { OPEN, SEALED } from "../../../../src/kernel/allocator/reclamation/limbo.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { isLoad, nextWord } from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { fillKey } from "../../../../src/kernel/bucket-cache/index/padded_key.ts";
import { CHAINS, sortsBefore } from "../../../../src/kernel/bucket-cache/index/groups.ts";
import { Scratch } from "../../../../src/base/memory/scratch.ts";
import { EPOCH, JOURNAL, LIMBO } from "../../../../src/base/owners/slots.ts";
import { EPOCH_MS } from "../../../harness/accesses.ts";
import { tinyCache } from "../tiny.ts";

export type TestCache = BucketCache<string, Uint8Array>;

/** Six blocks of 4 KiB. Its clock stands at 0, until `stopClock` moves it. */
export function smallCache(debug = false, slotCount = 8): TestCache {
  const options = { values: codecs.bytes, capacity: 38 * 1024, debug, owner: "driver" };
  return stopClock(tinyCache(options, { slotCount }), 0);
}

/** Makes one attachment's clock say this for good, in a simulation or outside. */
export function stopClock(cache: TestCache, nowMs: number): TestCache {
  coreOf(cache).attachment.memory.now = () => nowMs;
  coreOf(cache).entries.clock.readWall = () => EPOCH_MS + nowMs;
  return cache;
}

const encoder = new TextEncoder();

export function keyBytes(key: string, target = new Scratch()): Scratch {
  return fillKey(target, encoder.encode(key));
}

const hasher = coreOf(smallCache()).keyOperations, scratch = new Scratch();

/** A key's hash in any `smallCache`. */
export function hashOf(key: string): number {
  return hasher.hash(keyBytes(key, scratch));
}

/** Keys that share a chain, in its order: the first split leaves `staying`, and moves `moving`. */
export function chainedKeys(staying: number, moving: number): string[] {
  const keys: string[] = [], wanted = [staying, moving];
  for (let i = 0; keys.length < staying + moving; i++) {
    const hash = hashOf(`k${i}`);
    if (hash >>> 29 === 0 && wanted[hash & 1]-- > 0) keys.push(`k${i}`);
  }
  return keys.sort((a, b) => sortsBefore(hashOf(a), hashOf(b)) ? -1 : 1);
}

/** The records that the table links, loads included. Not for the middle of a split or a merge. */
export function linkedRecords(cache: TestCache): number[] {
  const { attachment: { memory }, entries: { table } } = coreOf(cache), refs: number[] = [];
  for (let group = 0; group < table.groupCount; group++) {
    for (let word = table.groupWord(group), end = word + CHAINS; word < end; word++) {
      for (let ref = memory.get(word); ref !== 0; ref = memory.get(nextWord(ref))) refs.push(ref);
    }
  }
  return refs;
}

/** With the latch free: counts the records themselves, and trusts no counter. */
export function checkLimits(cache: TestCache): void {
  const { attachment: { memory, keys, records }, entries: { table, limits } } = coreOf(cache);
  const refs = linkedRecords(cache), entries = refs.filter((ref) => !isLoad(memory, ref));
  const names = refs.map((ref) => {
    keys.copy(ref, scratch);
    return `${scratch.bytes.subarray(0, scratch.length)}`;
  });
  assert(new Set(names).size === refs.length, "A key has two records.");
  const bytes = 8 * entries.reduce((units, ref) => units + records.units(ref), table.units());
  limits.load();
  assert(entries.length <= limits.maxEntries, `Over the limit, with ${entries.length} entries.`);
  assert(bytes <= limits.maxBytes, `Over the limit, with ${bytes} bytes.`);
}

/**
 * Checks a cache with no call, lease or load under way. `verify` finds a cell that nothing answers
 * for, and the rest shows that only the entries and the table answer for any.
 */
export function checkAtRest(cache: TestCache): void {
  const { attachment: { memory, records, owner: { slots } }, entries: linked } = coreOf(cache);
  cache.verify();
  const { entries, usedBytes, pinned, loading } = cache.stats(), refs = linkedRecords(cache);
  assert(pinned === 0, "A lease has outlived its holder.");
  assert(loading === 0, "A load has outlived its loader.");
  assertEquals([entries, cache.size], [refs.length, refs.length], "The size is wrong.");
  const units = refs.reduce((units, ref) => units + records.units(ref), linked.table.units());
  assert(usedBytes === 8 * units, `${usedBytes - 8 * units} bytes have leaked.`);
  const words = [JOURNAL, LIMBO + OPEN, LIMBO + SEALED];
  for (let word = EPOCH; word <= LIMBO; word++) words.push(word);
  for (let slot = slots.used(); slot > 0; slot--) {
    const held = words.filter((word) => (memory.load(slots.base(slot) + word) & REF_MASK) !== 0);
    assert(held.length === 0, `Slot ${slot} still holds something, in its words ${held}.`);
  }
}
