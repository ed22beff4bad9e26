import { Audit } from "../allocator/audit.ts";
import { checkInvariant } from "../../base/errors/errors.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import type { Attachment } from "../record/attachment.ts";
import {
  countsWord,
  entriesOf,
  fingerprintOf,
  headOf,
  headWord,
  LAST_HEAD,
  latchWord,
  LEAF,
  levelOf,
  liveEntriesOf,
  NO_RECORD,
  prefixOf,
  recordWord,
  sharedWord,
  tagOf,
  tagWord,
  widthOf,
} from "./tree/nodes.ts";
import { SortedRun } from "./tree/sorted_run.ts";
import type { Tree } from "./tree/tree.ts";

/** Walks a whole map while nothing else is running. Throws `CorruptionError` on any fault. */
export function verifyMap(attachment: Attachment<unknown, unknown>, tree: Tree): void {
  const { memory, keys, locks, records } = attachment;
  const { nodes, search } = tree;
  const audit = new Audit(attachment.cells);
  const run = new SortedRun(memory, nodes, keys);
  const key = new Scratch();

  /** Checks that records or separators rise from the low fence, and stay under the high one. */
  function checkOrder(node: number, refs: number[], lowFence: number, highFence: number): void {
    const all = [lowFence, ...refs, highFence];
    for (let i = 1; i < all.length; i++) {
      if (all[i - 1] === 0 || all[i] === 0) continue;
      const order = keys.compareRecords(all[i - 1], all[i], 0);
      checkInvariant(order < 0 || order === 0 && i === 1, "A node's keys are out of order", node);
    }
  }

  function checkLeaf(leaf: number, lowFence: number, highFence: number): number {
    const counts = memory.load(countsWord(leaf));
    const entries = entriesOf(counts);
    const shape = nodes.shape(leaf);
    const isSized = widthOf(shape) <= entries;
    checkInvariant(isSized && entries <= nodes.leafEntries, "A leaf has too many entries", leaf);
    for (let slot = 0; slot < entries; slot++) {
      const ref = memory.load(recordWord(leaf, slot));
      if (ref === NO_RECORD) continue;
      records.verify(ref, audit);
      locks.verify(ref);
      keys.copy(ref, key);
      const tag = memory.get(tagWord(leaf, slot));
      const isTagged = key.length >= prefixOf(shape) &&
        tag === tagOf(headOf(key, prefixOf(shape)), fingerprintOf(key));
      checkInvariant(isTagged, "A key does not match its tag", ref);
    }
    run.load(leaf);
    checkInvariant(
      run.length === liveEntriesOf(counts),
      "A leaf's count of live entries is wrong",
      leaf,
    );
    const refs = Array.from({ length: run.length }, (_, i) => run.refAt(i));
    checkOrder(leaf, refs, lowFence, highFence);
    return run.length;
  }

  function checkInner(node: number, lowFence: number, highFence: number): number {
    const shape = nodes.shape(node);
    const width = widthOf(shape);
    const prefixBytes = prefixOf(shape);
    checkInvariant(width >= 1 && width <= nodes.fanout, "A node's width is wrong", node);
    checkInvariant(prefixBytes >= 0, "A node's prefix is broken", node);
    const separators = Array.from({ length: width - 1 }, (_, i) => nodes.separator(node, i));
    for (const ref of separators) records.verify(ref, audit);
    checkOrder(node, separators, lowFence, highFence);
    for (let i = 0; i < nodes.headCount; i++) {
      const isUsed = i < separators.length;
      if (isUsed) keys.copy(separators[i], key);
      const isRight =
        (!isUsed || keys.commonLength(separators[0], separators[i], 0) >= prefixBytes) &&
        memory.get(headWord(node, i)) === (isUsed ? headOf(key, prefixBytes) : LAST_HEAD);
      checkInvariant(isRight, "A separator does not match its head", node);
    }
    const fences = [lowFence, ...separators, highFence];
    let entries = 0;
    for (let i = 0; i < width; i++) {
      const child = memory.load(nodes.childWord(node, i));
      entries += checkNode(child, levelOf(shape) - 1, fences[i], fences[i + 1]);
    }
    return entries;
  }

  /** Returns how many entries lie under a node. The root may be of any level. */
  function checkNode(node: number, level: number | "any", low: number, high: number): number {
    const payloadBytes = audit.reach(node);
    const shape = nodes.shape(node);
    const isLeaf = levelOf(shape) === LEAF;
    const isInPlace = (level === "any" || level === levelOf(shape)) &&
      payloadBytes === (isLeaf ? nodes.leafBytes : nodes.innerBytes);
    checkInvariant(isInPlace, "A node is of the wrong level or size", node);
    audit.checkUnlatched(latchWord(node));
    const sharedBytes = low === 0 || high === 0 ? 0 : keys.commonLength(low, high, 0);
    const stated = isLeaf ? prefixOf(shape) : memory.get(sharedWord(node));
    checkInvariant(stated === sharedBytes, "A node's prefix does not match its fences", node);
    return isLeaf ? checkLeaf(node, low, high) : checkInner(node, low, high);
  }

  audit.checkUnlatched(search.anchorWord);
  const entries = checkNode(memory.load(search.rootWord), "any", 0, 0);
  const size = attachment.tally();
  checkInvariant(entries === size, `The map has ${entries} entries, but its size is ${size}`);
  audit.finish();
}
