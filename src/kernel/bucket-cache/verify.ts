import { checkInvariant } from "../../base/errors/errors.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import { Audit } from "../allocator/audit.ts";
import type { AttachedCache } from "./attached_cache.ts";
import {
  hashWord,
  isLoad,
  loaderOf,
  LOADING,
  newerWord,
  nextWord,
  olderWord,
  queueOf,
  STALE,
} from "./entries/entry.ts";
import { sizeClassOf } from "./eviction/queues.ts";
import { chainOf, CHAINS, sortsBefore } from "./index/groups.ts";
import { FANOUT_BITS, SIZE_CLASSES } from "./layout.ts";

interface Sum {
  count: number;
  units: number;
}

function sums(length: number): Sum[] {
  return Array.from({ length }, () => ({ count: 0, units: 0 }));
}

function add(sum: Sum, units: number): void {
  sum.count++;
  sum.units += units;
}

/** Walks a whole cache while nothing else is running. Throws `CorruptionError` on any fault. */
export function verifyCache<K, V>(
  { attachment, entries, keyOperations }: AttachedCache<K, V>,
): void {
  const { memory, keys, records, owner } = attachment;
  const { table, queues, deadlines, limits, words } = entries;
  const audit = new Audit(attachment.cells);
  const key = new Scratch();
  const byQueue = sums(STALE + 1);
  const byClass = sums(SIZE_CLASSES);

  function checkRecord(ref: number, group: number, chainWord: number): void {
    records.verify(ref, audit);
    keys.copy(ref, key);
    const hash = keyOperations.hash(key);
    const queue = queueOf(memory, ref);
    checkInvariant(memory.get(hashWord(ref)) === hash, "A key does not match its hash", ref);
    const first = table.locate(hash, key);
    const isRefresh = queue === LOADING && first !== 0 && !isLoad(memory, first) &&
      table.twinOf(first) === ref;
    const isFound = table.groupWordOf(hash) + chainOf(hash) === chainWord &&
      (first === ref || isRefresh);
    checkInvariant(isFound, "A key is in the wrong chain, or is there twice", ref);
    checkInvariant(isLoad(memory, ref) === (queue === LOADING), "A record's queue is wrong", ref);
    checkInvariant(
      deadlines.ofGroup(group) <= entries.expiry.dueAt(ref),
      "An expiry is unknown",
      ref,
    );
    if (queue === LOADING) checkLoader(ref, loaderOf(memory, ref));
    const units = records.units(ref);
    add(byQueue[queue], units);
    if (queue !== LOADING) add(byClass[sizeClassOf(units)], units);
  }

  function checkLoader(ref: number, slot: number): void {
    const isOwned = slot >= 1 && slot <= owner.slots.used() &&
      (owner.slots.isClaimed(slot) || entries.orphans.isFlagged(slot));
    checkInvariant(isOwned, "A load in flight has no owner", ref);
  }

  function checkGroup(group: number): void {
    for (let level = 0; level < words.deadlines.length; level++) {
      const node = group >> FANOUT_BITS * (level + 1);
      checkInvariant(
        deadlines.at(level, node) <= deadlines.ofGroup(group),
        "A deadline is too late",
      );
    }
    for (let chain = 0; chain < CHAINS; chain++) checkChain(group, table.groupWord(group) + chain);
  }

  function checkChain(group: number, chainWord: number): void {
    let lastHash = 0;
    let ref = memory.get(chainWord);
    while (ref !== 0) {
      checkRecord(ref, group, chainWord);
      const hash = memory.get(hashWord(ref));
      checkInvariant(!sortsBefore(hash, lastHash), "A chain is out of order", ref);
      lastHash = hash;
      ref = memory.get(nextWord(ref));
    }
  }

  function checkQueue({ count, units }: Sum, queue: number): void {
    const isCounted = queues.count(queue) === count && queues.units(queue) === units;
    checkInvariant(isCounted, "A queue's count of records or bytes is wrong");
    let left = count;
    for (const ring of queues.rings(queue)) left -= checkRing(memory.get(ring), queue, left);
    checkInvariant(left === 0, "A queue has lost its records");
  }

  /** Returns how many records it has. */
  function checkRing(oldest: number, queue: number, mostRecords: number): number {
    if (oldest === 0) return 0;
    let count = 0;
    let ref = oldest;
    do {
      const newer = memory.get(newerWord(ref));
      const isInRing = table.linkTo(ref) !== 0 && queueOf(memory, ref) === queue &&
        memory.get(olderWord(newer)) === ref && count < mostRecords;
      checkInvariant(isInRing, "A queue's links are broken", ref);
      count++;
      ref = newer;
    } while (ref !== oldest);
    return count;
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
  const found = byClass.reduce((sum, { count }) => sum + count, 0);
  const size = queues.entryCount;
  checkInvariant(found === size, `The cache has ${found} entries, but its size is ${size}`);
  limits.load();
  const isWithin = found <= limits.maxEntries && entries.usedUnits <= limits.maxUnits;
  checkInvariant(isWithin, "The cache is over its limits");
  audit.finish();
}
