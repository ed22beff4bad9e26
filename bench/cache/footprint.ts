// What an entry costs in memory.
import { BucketCache, codecs } from "../../mod.ts";
import type { Row } from "../harness/report.ts";
import { checkValue, keyOf, stamp } from "../harness/workload.ts";
import { KEY_BYTES, VALUE_BYTES, type Workload } from "./store.ts";

const MIB = 2 ** 20;
const OVERHEAD_BYTES = 64;

/** Overfills a fixed capacity, so that the index, the ghosts and every kind of waste are counted. */
function memory({ entries }: Workload): Row[] {
  const entryBytes = KEY_BYTES + VALUE_BYTES, value = new Uint8Array(VALUE_BYTES);
  const capacity = Math.ceil(entries * (entryBytes + OVERHEAD_BYTES) / MIB) * MIB;
  const cache = BucketCache.create({ capacity, values: codecs.bytes }), last = 2 * entries;
  for (let id = 0; id <= last; id++) cache.set(keyOf(id), stamp(value, id));
  checkValue(cache.get(keyOf(last)), last, VALUE_BYTES);
  return [{
    name: `overhead an entry, ${capacity / MIB} MiB filled`,
    value: capacity / cache.size - entryBytes,
    unit: "B",
    atMost: OVERHEAD_BYTES,
  }];
}

export function create(workload: Workload): { memory(): Row[] } {
  return { memory: () => memory(workload) };
}
