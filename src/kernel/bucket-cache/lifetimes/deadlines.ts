import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import { HORIZON_MS } from "../entries/entry.ts";
import { DEADLINE } from "../index/groups.ts";
import type { HashTable } from "../index/hash_table.ts";
import { FANOUT_BITS, type Words } from "../layout.ts";

/** What `findDue` returns in place of a group. */
export const NONE_DUE = -1;
/** The level beneath the tree's own. */
const GROUP_LEVEL = -1;

/**
 * Finds expired entries without a list of them. Each group of the table has a time before which none
 * of its entries expires, and a tree over the groups has the earliest of each sixteen.
 *
 * A time may be too early, which costs one needless look, and is never too late. So a delete changes
 * nothing here, and each store is safe by itself, with no journal. All of it is under the latch.
 */
export class Deadlines {
  readonly #memory: Memory = NO_MEMORY;
  readonly #table: HashTable;
  readonly #levels: readonly number[];
  readonly #rootWord: number = 0;

  constructor(memory: Memory, table: HashTable, words: Words) {
    this.#memory = memory;
    this.#table = table;
    this.#levels = words.deadlines;
    this.#rootWord = words.deadlines[words.deadlines.length - 1];
  }

  ofGroup(group: number): number {
    return this.at(GROUP_LEVEL, group);
  }

  /** The time of a node. */
  at(level: number, node: number): number {
    return this.#read(this.#wordOf(level, node));
  }

  /** Call before an entry that expires then is linked into a group. */
  lower(group: number, expiryMs: number, groupWord: number = this.#table.groupWord(group)): void {
    if (this.#read(groupWord + DEADLINE) <= expiryMs) return;
    // From the root down, so that no node is ever later than a group beneath it.
    for (let level = this.#levels.length - 1; level >= 0; level--) {
      const word = this.#wordOf(level, group >> FANOUT_BITS * (level + 1));
      if (this.#read(word) > expiryMs) this.#write(word, expiryMs);
    }
    this.#write(groupWord + DEADLINE, expiryMs);
  }

  /** Call once no entry in the group at this word expires before then. */
  raise(groupWord: number, expiryMs: number): void {
    this.#write(groupWord + DEADLINE, expiryMs);
  }

  isAnyDue(nowMs: number): boolean {
    return this.#read(this.#rootWord) <= nowMs;
  }

  /** A group that may have an expired entry, or `NONE_DUE`. */
  findDue(nowMs: number): number {
    // Bounded: each descent that finds no group moves one node's time past now.
    while (this.isAnyDue(nowMs)) {
      let node = 0;
      for (let level = this.#levels.length - 1; level >= 0 && node !== NONE_DUE; level--) {
        node = this.#dueChild(level, node, nowMs);
      }
      if (node !== NONE_DUE) return node;
    }
    return NONE_DUE;
  }

  /** If no child of a node is due, it corrects the node's time, and returns `NONE_DUE`. */
  #dueChild(level: number, node: number, nowMs: number): number {
    const first = node << FANOUT_BITS;
    const last = Math.min(
      first + (1 << FANOUT_BITS) - 1,
      this.#table.groupCount - 1 >> FANOUT_BITS * level,
    );
    let earliestMs = Infinity;
    for (let child = first; child <= last; child++) {
      const timeMs = this.at(level - 1, child);
      if (timeMs <= nowMs) return child;
      earliestMs = Math.min(earliestMs, timeMs);
    }
    // Nodes that the table has shrunk away from may be left earlier: `lower` visits every level.
    this.#write(this.#wordOf(level, node), earliestMs);
    return NONE_DUE;
  }

  #wordOf(level: number, node: number): number {
    if (level === GROUP_LEVEL) return this.#table.groupWord(node) + DEADLINE;
    return this.#levels[level] + 2 * node;
  }

  // A time is kept as a float64, counted back from the horizon, so that zeroed memory means never.

  #read(word: number): number {
    const leftMs = this.#memory.reading(4 * word, 8).getFloat64(4 * word, true);
    return leftMs === 0 ? Infinity : HORIZON_MS - leftMs;
  }

  #write(word: number, timeMs: number): void {
    this.#memory.writing(4 * word, 8).setFloat64(4 * word, Math.max(HORIZON_MS - timeMs, 0), true);
  }
}
