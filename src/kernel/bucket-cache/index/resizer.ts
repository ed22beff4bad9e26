import type { Memory } from "../../../base/memory/memory.ts";
import { copyGhosts } from "../eviction/ghosts.ts";
import type { Queues } from "../eviction/queues.ts";
import { SMALLEST_ENTRY_BYTES } from "../layout.ts";
import type { Deadlines } from "../lifetimes/deadlines.ts";
import { parentOf } from "./groups.ts";
import type { HashTable } from "./hash_table.ts";

/**
 * Decides when the hash table splits or merges a group, and carries over the ghosts and the deadline
 * that the group keeps. It is for the holder of the latch.
 */
export class Resizer {
  /** Set from an unlink until `shrink`, which an exception may come between. */
  isShrinkDue = false;
  readonly #memory: Memory;
  readonly #table: HashTable;
  readonly #deadlines: Deadlines;
  readonly #queues: Queues;

  constructor(memory: Memory, parts: { table: HashTable; deadlines: Deadlines; queues: Queues }) {
    this.#memory = memory;
    this.#table = parts.table;
    this.#deadlines = parts.deadlines;
    this.#queues = parts.queues;
  }

  /** Adds a group to a crowded table, or asks for the segment that it needs. */
  grow(segment = 0): void {
    const table = this.#table;
    const deadlines = this.#deadlines;
    const { records } = this.#queues;
    if (!table.isCrowded(records)) return;
    if (table.isAtSegmentEnd && segment === 0) {
      // Not at once: a full cache pays for a segment in entries, which must not make it needless.
      const mostEvicted = table.segmentBytes / SMALLEST_ENTRY_BYTES;
      if (table.isCrowded(records - mostEvicted)) table.askForSegment();
      return;
    }
    const group = table.groupCount;
    const parent = parentOf(group);
    const groupWord = table.nextGroupWord(segment);
    copyGhosts(this.#memory, table.groupWord(parent), groupWord);
    deadlines.raise(groupWord, Infinity);
    deadlines.lower(group, deadlines.ofGroup(parent), groupWord);
    table.split(segment); // ArmSplit
  }

  /** Takes groups from a sparse table. */
  shrink(): void {
    const table = this.#table;
    const deadlines = this.#deadlines;
    while (table.isSparse(this.#queues.records)) {
      const group = table.groupCount - 1;
      deadlines.lower(parentOf(group), deadlines.ofGroup(group));
      table.merge(); // ArmMerge
    }
    this.isShrinkDue = false;
  }
}
