import type { CreateOptions } from "../../../src/kernel/record/options.ts";
import { AttachedMap, type Tuning } from "../../../src/kernel/skiplist/attached_map.ts";
import { mapOf, type SkipListMap } from "../../../src/kernel/skiplist/skip_list_map.ts";

const TINY: Tuning = {
  leafEntries: 4,
  fanout: 4,
  nearestTries: 1,
  blockBytes: 4096,
  slotCount: 8,
  minCapacityBytes: 16 * 1024,
};

/** A map whose nodes and blocks are so small that a few keys split, merge and reuse them. */
export function tinyMap<K = string, V = unknown>(
  options: CreateOptions<K, V> = {},
  tuning: Tuning = {},
): SkipListMap<K, V> {
  return mapOf(AttachedMap.create({ capacity: 256 * 1024, ...options }, { ...TINY, ...tuning }));
}
