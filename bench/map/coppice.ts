import { type Codec, codecs, SkipListMap, type View } from "../../mod.ts";
import { idOf } from "../harness/workload.ts";
import { dataBytes, type Key, type Shape } from "./shapes.ts";
import type { Store } from "./store.ts";

export type BenchMap = SkipListMap<Key, Uint8Array>;

export const firstWord = (value: View): number => value.getUint32(0);

export function createMap(shape: Shape, capacity = 2 * dataBytes(shape) + 2 ** 26): BenchMap {
  const keys = typeof shape.keyOf(0) === "number" ? codecs.number : codecs.string;
  return SkipListMap.create({ capacity, keys: keys as Codec<Key>, values: codecs.bytes });
}

export function open(shape: Shape): Store & { map: BenchMap } {
  const map = createMap(shape);
  return {
    map,
    set: (key, value) => void map.set(key, value),
    get: (key) => map.get(key),
    readId: (key) => map.read(key, firstWord),
    scan(reverse) {
      const seen = { count: 0, sum: 0 };
      seen.count = map.scan({ reverse }, (key, value) => {
        seen.sum += value.getUint32(0);
        // No key starts with a zero. This makes the scan read the key too.
        return key.getUint8(0) !== 0;
      });
      return seen;
    },
    iterate() {
      const seen = { count: 0, sum: 0 };
      for (const [_key, value] of map) {
        seen.count++;
        seen.sum += idOf(value);
      }
      return seen;
    },
    transact: (body) => body(),
    close: () => map.close(),
  };
}
