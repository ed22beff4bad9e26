import { Audit } from "../allocator/audit.ts";
import { checkInvariant } from "../../base/errors/errors.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import type { CacheCore } from "./attached_cache.ts";
import {
  expiryOf,
  HASH,
  isLoad,
  loaderOf,
  LOADING,
  NEWER,
  NEXT,
  OLDER,
  QUEUE_MASK,
} from "./entries/entry.ts";
import { FANOUT_BITS, SIZE_CLASSES } from "./layout.ts";
import { sizeClassOf } from "./eviction/queues.ts";
import { CHAINS, sortsBefore } from "./index/hash_table.ts";

interface Sum {
  count: number;
  units: number;
}

function sums(length: number): Sum[] {
  return Array.from({ length }, () => ({ count: 0, units: 0 }));
}

/** Walks a whole cache while nothing else is running. Throws `CorruptionError` on any fault. */
export function verifyCache({ attachment, contents, points }: CacheCore<unknown, unknown>): void {
  const { memory, keys, records, owner } = attachment;
  const { table, queues, deadlines, limits, words } = contents;
  const audit = new Audit(attachment.cells);
  const key = new Scratch();
  const byQueue = sums(LOADING + 1);
  const byClass = sums(SIZE_CLASSES);

  function checkRecord(ref: number, group: number, chainWord: number): void {
    records.verify(ref, audit);
    keys.copy(ref, key);
    const hash = points.hash(key);
    const queue = memory.load(2 * ref) & QUEUE_MASK;
    checkInvariant(memory.get(2 * ref + HASH) === hash, "A key does not match its hash", ref);
    const isFound = table.chainWord(hash) === chainWord && table.locate(hash, key) === ref;
    checkInvariant(isFound, "A key is in the wrong chain, or is there twice", ref);
    checkInvariant(isLoad(memory, ref) === (queue === LOADING), "A record's queue is wrong", ref);
    checkInvariant(deadlines.at(-1, group) <= expiryOf(memory, ref), "An expiry is unknown", ref);
    if (queue === LOADING) checkLoader(ref, loaderOf(memory, ref));
    const units = records.units(ref);
    for (const sum of [byQueue[queue], ...queue === LOADING ? [] : [byClass[sizeClassOf(units)]]]) {
      sum.count++;
      sum.units += units;
    }
  }

  function checkLoader(ref: number, slot: number): void {
    const isOwned = slot >= 1 && slot <= owner.slots.used() &&
      (owner.slots.isClaimed(slot) || contents.isOrphaned(slot));
    checkInvariant(isOwned, "A load in flight has no owner", ref);
  }

  function checkGroup(group: number): void {
    for (let level = 0; level < words.deadlines.length; level++) {
      const node = group >> FANOUT_BITS * (level + 1);
      checkInvariant(
        deadlines.at(level, node) <= deadlines.at(-1, group),
        "A deadline is too late",
      );
    }
    for (let chain = 0, word = table.groupWord(group); chain < CHAINS; chain++, word++) {
      for (let ref = memory.get(word), last = 0; ref !== 0; ref = memory.get(2 * ref + NEXT)) {
        checkRecord(ref, group, word);
        const hash = memory.get(2 * ref + HASH);
        checkInvariant(!sortsBefore(hash, last), "A chain is out of order", ref);
        last = hash;
      }
    }
  }

  function checkQueue({ count, units }: Sum, queue: number): void {
    const isCounted = queues.count(queue) === count && queues.units(queue) === units;
    checkInvariant(isCounted, "A queue's count of records or bytes is wrong");
    const oldest = queues.oldest(queue);
    checkInvariant((oldest === 0) === (count === 0), "A queue has lost its records");
    for (let ref = oldest, left = count - 1; left >= 0; left--) {
      const newer = memory.get(2 * ref + NEWER);
      const isInRing = table.linkTo(ref) !== 0 && (memory.load(2 * ref) & QUEUE_MASK) === queue &&
        memory.get(2 * newer + OLDER) === ref && (newer === oldest) === (left === 0);
      checkInvariant(isInRing, "A queue's links are broken", ref);
      ref = newer;
    }
  }

  audit.checkUnlatched(words.latch);
  for (const segment of table.segments()) {
    checkInvariant(audit.reach(segment) === table.segmentBytes, "A segment is broken", segment);
  }
  for (let group = 0; group < table.groupCount; group++) checkGroup(group);
  byQueue.forEach(checkQueue);
  byClass.forEach(({ count, units }, sizeClass) => {
    const [statedCount, statedUnits] = queues.classUse(sizeClass);
    checkInvariant(statedCount === count && statedUnits === units, "A size class's use is wrong");
  });
  const entries = byClass.reduce((sum, { count }) => sum + count, 0);
  const size = queues.entries;
  checkInvariant(entries === size, `The cache has ${entries} entries, but its size is ${size}`);
  const isWithin = entries <= limits.maxEntries && contents.usedUnits <= limits.maxUnits;
  checkInvariant(isWithin, "The cache is over its limits");
  audit.finish();
}
