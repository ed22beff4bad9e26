// What an entry costs in memory, and whether churn slows the cache.
import { BucketCache, codecs } from "../../mod.ts";
import { formatNumber, type Row } from "../harness/report.ts";
import { nsEach } from "../harness/timing.ts";
import { checkEqual, checkValue, keyOf, stamp } from "../harness/workload.ts";
import { KEY_BYTES, VALUE_BYTES, type Workload } from "./store.ts";

const MIB = 2 ** 20;
const OVERHEAD_BYTES = 64;

/** Overfills a fixed capacity, so that the index, the ghosts and every kind of waste are counted. */
function memory({ entries }: Workload): Row[] {
  const entryBytes = KEY_BYTES + VALUE_BYTES;
  const value = new Uint8Array(VALUE_BYTES);
  const capacity = Math.ceil(entries * (entryBytes + OVERHEAD_BYTES) / MIB) * MIB;
  const cache = BucketCache.create({ capacity, values: codecs.bytes });
  const last = 2 * entries;
  for (let id = 0; id <= last; id++) cache.set(keyOf(id), stamp(value, id));
  checkValue(cache.get(keyOf(last)), last, VALUE_BYTES);
  return [{
    name: `overhead an entry, ${capacity / MIB} MiB filled`,
    value: capacity / cache.size - entryBytes,
    unit: "B",
    atMost: OVERHEAD_BYTES,
  }];
}

/** Twice as many distinct keys as it holds: the last quarter must be as quick as the third. */
function steady({ entries }: Workload): Row[] {
  const { number } = codecs;
  const capacity = 8 * MIB + 80 * entries;
  const quarter = Math.ceil(entries / 2);
  const cache = BucketCache.create({ capacity, maxEntries: entries, keys: number, values: number });
  let next = 0;
  const [, , third, value] = Array.from({ length: 4 }, () =>
    nsEach(quarter, () => {
      for (const end = next + quarter; next < end; next++) cache.set(next, next);
    }));
  checkEqual("The size", cache.size, entries);
  checkEqual("The last value", cache.get(next - 1), next - 1);
  const name = `set, the last quarter of ${formatNumber(next)} numbers`;
  return [{ name, value, peer: { name: "the quarter before", value: third } }];
}

export function create(workload: Workload): Record<"memory" | "steady", () => Row[]> {
  return { memory: () => memory(workload), steady: () => steady(workload) };
}
