import { Buffer } from "node:buffer";
import sortedBtree from "sorted-btree";
import { idOf } from "../harness/workload.ts";
import type { Key } from "./shapes.ts";
import type { Seen, Store } from "./store.ts";

const { default: BTree, simpleComparator } =
  sortedBtree as unknown as typeof import("sorted-btree");

export function open(): Store {
  const tree = new BTree<Key, Uint8Array>(undefined, simpleComparator as () => number);
  function iterate(): Seen {
    const seen = { count: 0, sum: 0 };
    for (const entry of tree.entries()) {
      seen.count++;
      seen.sum += idOf(entry[1]);
    }
    return seen;
  }
  return {
    // A pooled `Buffer` is the cheapest copy.
    set: (key, value) => void tree.set(key, Buffer.from(value)),
    get: (key) => tree.get(key),
    readId: (key) => idOf(tree.get(key)!),
    scan(reverse) {
      if (reverse) throw new RangeError("Only Coppice is timed in descending order.");
      const seen = { count: 0, sum: 0 };
      seen.count = tree.forEachPair((_key, value) => {
        seen.sum += idOf(value);
      });
      return seen;
    },
    iterate,
    transact: (body) => body(),
    close: () => tree.clear(),
  };
}
