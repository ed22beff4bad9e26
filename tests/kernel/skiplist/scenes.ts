// One call of each kind, on a map that makes it take each of its paths.
import type { Tuning } from "../../../src/kernel/skiplist/attached_map.ts";
import { type Call, smallMap, type TestMap, valueOf } from "./history.ts";
import type { Reshaping } from "./inspect.ts";

/** More than a block, so that it is chained. */
const CHAINED_BYTES = 6000;

export interface Scene {
  name: string;
  /** What happens first: a small letter is set, and a capital deleted. */
  past: string;
  /** The size of the value at "a". */
  firstBytes?: number;
  call: Call;
  /** What the call does to the tree. */
  reshapes?: Reshaping[];
}

function scene(name: string, past: string, kind: Call["kind"], key: string, more = {}): Scene {
  return { name, past, call: { kind, key, amount: 1000 }, ...more };
}

export const SCENES: Scene[] = [
  ...(["get", "has", "read", "scan", "entries", "keys", "floor"] as const)
    .map((kind) => scene(kind, "abc", kind, "b")),
  scene("an append", "a", "set", "b"),
  scene("an overwrite", "abc", "set", "b"),
  scene("setIfAbsent", "a", "setIfAbsent", "b"),
  scene("an update", "abc", "update", "b"),
  scene("an update that inserts", "a", "update", "b"),
  scene("an update that deletes", "abc", "toggle", "b"),
  scene("a write", "abc", "write", "b"),
  scene("a write that inserts", "a", "upsert", "b"),
  scene("a delete", "abc", "delete", "c"),
  scene("a compaction", "bdfF", "set", "e", { reshapes: ["compaction"] }),
  scene("a split of the only leaf", "ac", "set", "b", { reshapes: ["leaf split", "new root"] }),
  scene("a split of a leaf", "abc", "upsert", "d", { reshapes: ["leaf split"] }),
  scene("a split of the root", "abcd", "set", "e", {
    reshapes: ["inner split", "new root", "leaf split"],
  }),
  scene("a split of an inner node", "abcdef", "set", "g", {
    reshapes: ["inner split", "leaf split"],
  }),
  scene("a merge of leaves", "abcd", "delete", "b", { reshapes: ["leaf merge"] }),
  scene("a merge of the last two leaves", "abc", "delete", "a", {
    reshapes: ["leaf merge", "root removed"],
  }),
  scene("a merge of inner nodes", "abcdefgC", "delete", "a", {
    reshapes: ["leaf merge", "inner merge"],
  }),
  scene("a merge of the last two inner nodes", "abcdeDE", "delete", "a", {
    reshapes: ["leaf merge", "inner merge", "root removed"],
  }),
  scene("deleteRange", "abc", "deleteRange", "a", { reshapes: ["leaf merge", "root removed"] }),
  {
    name: "a chained value in place of another",
    past: "a",
    firstBytes: CHAINED_BYTES,
    call: { kind: "set", key: "a", amount: 1000, bytes: CHAINED_BYTES },
  },
  scene("a write to a chained value", "a", "write", "a", { firstBytes: CHAINED_BYTES }),
];

/** A map with leaves of two entries and nodes of three children, after a scene's past. */
export function mapAfter(
  past: string,
  firstBytes = 8,
  debug = false,
  tuning: Tuning = {},
): TestMap {
  const map = smallMap({ leafEntries: 2, fanout: 3, slotCount: 4, ...tuning }, debug, 36 * 1024);
  for (const letter of past) {
    if (letter < "a") map.delete(letter.toLowerCase());
    else map.set(letter, valueOf(letter.charCodeAt(0), letter === "a" ? firstBytes : 8));
  }
  return map;
}
