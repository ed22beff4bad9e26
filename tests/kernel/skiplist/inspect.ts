// Looks inside a map, for tests that must know its shape and what its attachments hold.
import { assertEquals } from "@std/assert";
import { REF_MASK } from "../../../src/kernel/allocator/heap/cell_format.ts";
import { OPEN, SEALED } from "../../../src/kernel/allocator/reclamation/limbo.ts";
import { EPOCH, HELD, JOURNAL, LIMBO } from "../../../src/base/owners/slots.ts";
import {
  countsWord,
  entriesOf,
  levelOf,
  recordWord,
  widthOf,
} from "../../../src/kernel/skiplist/tree/nodes.ts";
import { coreOf, type SkipListMap } from "../../../src/kernel/skiplist/skip_list_map.ts";
import type { Simulation } from "../../harness/mod.ts";

export const RESHAPINGS = [
  "compaction",
  "leaf split",
  "inner split",
  "new root",
  "leaf merge",
  "inner merge",
  "root removed",
] as const;
export type Reshaping = typeof RESHAPINGS[number];

/** A node's children, or its records with a 0 for each deleted one. */
export function refsOf<K, V>(map: SkipListMap<K, V>, node: number): number[] {
  const { attachment: { memory }, tree: { nodes } } = coreOf(map), shape = nodes.shape(node);
  const isLeaf = levelOf(shape) === 0;
  return Array.from(
    { length: isLeaf ? entriesOf(memory.load(countsWord(node))) : widthOf(shape) },
    (_, i) => memory.load(isLeaf ? recordWord(node, i) : nodes.childWord(node, i)),
  );
}

/** For a test that turns memory back: the leaf that an attachment remembers may not yet exist. */
export function forgetLastLeaf<K, V>(map: SkipListMap<K, V>): void {
  coreOf(map).tree.lastLeaf.isWanted = false;
}

/** The nodes of each level, from the leaves up. */
export function levelsOf<K, V>(map: SkipListMap<K, V>): number[][] {
  const { attachment: { memory }, tree: { nodes, search } } = coreOf(map);
  const levels = [[memory.load(search.rootWord)]];
  while (levelOf(nodes.shape(levels[0][0])) > 0) {
    levels.unshift(levels[0].flatMap((node) => refsOf(map, node)));
  }
  return levels;
}

function reshapingsBetween(before: number[][], after: number[][]): Reshaping[] {
  const found: Reshaping[] = [];
  for (let level = 0; level < Math.min(before.length, after.length); level++) {
    const growth = after[level].length - before[level].length, kind = level ? "inner" : "leaf";
    if (growth !== 0) found.push(`${kind} ${growth > 0 ? "split" : "merge"}`);
  }
  if (after.length > before.length) found.push("new root");
  if (after.length < before.length) found.push("root removed");
  return found.length === 0 && `${before[0]}` !== `${after[0]}` ? ["compaction"] : found;
}

/** Reports each change of shape at the store that publishes it. */
export function watchReshapings<K, V>(
  run: Simulation,
  map: SkipListMap<K, V>,
  report: (reshaping: Reshaping) => void,
): void {
  const { attachment: { cells }, tree: { search } } = coreOf(map);
  let before = levelsOf(map);
  run.onAccess = ({ kind, word, args }) => {
    const isInTree = word === search.rootWord || word >= 2 * cells.heaps.reserveUnit;
    if (kind !== "store" || !isInTree || args[1] as number <= 0) return;
    const after = levelsOf(map);
    reshapingsBetween(before, after).forEach(report);
    before = after;
  };
}

/**
 * Checks a map at rest. `verify` finds a cell that nothing answers for, and the rest shows that only
 * the tree answers for any: no slot holds a pin, a lock, an epoch, or a fresh or retired cell.
 */
export function checkAtRest<K, V>(map: SkipListMap<K, V>): void {
  const { memory, owner: { slots } } = coreOf(map).attachment;
  map.verify();
  map.stats();
  for (let slot = slots.used(); slot > 0; slot--) {
    const words = [HELD, JOURNAL, LIMBO + OPEN, LIMBO + SEALED];
    for (let word = EPOCH; word <= LIMBO; word++) words.push(word);
    const held = words.filter((word) => (memory.load(slots.base(slot) + word) & REF_MASK) !== 0);
    assertEquals(held, [], `Slot ${slot} still holds something, in its words ${held}.`);
  }
}
