import type { Scratch } from "../../base/memory/scratch.ts";
import { DELETED } from "../header-lock/lock_protocol.ts";
import type { Attachment, Frame } from "../record/attachment.ts";
import { encodeSum, sealAndSum } from "../record/sums.ts";
import type { Inserter } from "./inserter.ts";
import { NO_RECORD } from "./tree/nodes.ts";
import { PIN_ONLY, type Tree } from "./tree/tree.ts";

/**
 * Turns a key's record into a counter, and back, within an operation that has begun. No user's code
 * runs, so unlike `update` these claim the record from the start.
 */
export class CounterOperations {
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #tree: Tree;
  readonly #inserter: Inserter<unknown>;

  constructor(attachment: Attachment<unknown, unknown>, tree: Tree, inserter: Inserter<unknown>) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#inserter = inserter;
  }

  /** The `increment` of a key that a search has just missed, which need not be looked for again. */
  addToAbsent(key: Scratch, by: number, frame: Frame): number {
    const attachment = this.#attachment;
    const sum = sealAndSum(attachment, NO_RECORD, by, frame);
    const fresh = this.#inserter.create(key, encodeSum(attachment, sum, by, frame));
    if (this.#inserter.insert(key, fresh) === NO_RECORD) return sum;
    this.#tree.unpinWithLeaf();
    attachment.cells.discardFresh();
    return this.addByReplacing(key, by, frame);
  }

  /** The `increment` that could not be made in place. */
  addByReplacing(key: Scratch, by: number, frame: Frame): number {
    // A round is lost only to a worker that has changed the same key.
    while (true) {
      const sum = this.#tryAddByReplacing(key, by, frame);
      if (sum !== undefined) return sum;
      this.#tree.unpinWithLeaf();
      this.#attachment.cells.discardFresh();
    }
  }

  /** For `write`: replaces a key's counter, if it has one, with the bytes that its codec writes. */
  spellOut(key: Scratch): void {
    const { cells, locks, records } = this.#attachment;
    const wraps = locks.wraps();
    const old = this.#tree.pinWithLeaf(key, PIN_ONLY);
    if (old === NO_RECORD) return;
    const version = records.counters.isCounter(old) ? locks.claim(old) : DELETED;
    if (version !== DELETED) {
      records.counters.seal(old);
      const fresh = this.#inserter.create(key, records.copyValue(old));
      this.#tree.replaceClaimed(key, old, fresh, version, wraps);
    }
    this.#tree.unpinWithLeaf();
    cells.discardFresh();
  }

  /** If it loses, it leaves a record pinned with its leaf, and maybe a fresh one. */
  #tryAddByReplacing(key: Scratch, by: number, frame: Frame): number | undefined {
    const attachment = this.#attachment;
    const { locks, records } = attachment;
    const wraps = locks.wraps();
    const old = this.#tree.pinWithLeaf(key, PIN_ONLY);
    // Another worker may have just made a counter. To seal that would send all back here.
    const added = old === NO_RECORD ? undefined : records.counters.tryAdd(old, by);
    if (added !== undefined) return added;
    const version = old === NO_RECORD ? 0 : locks.claim(old);
    if (version === DELETED) return undefined;
    const sum = sealAndSum(attachment, old, by, frame);
    const fresh = this.#inserter.create(key, encodeSum(attachment, sum, by, frame));
    const isDone = old === NO_RECORD
      ? this.#inserter.insert(key, fresh) === NO_RECORD
      : this.#tree.replaceClaimed(key, old, fresh, version, wraps);
    return isDone ? sum : undefined;
  }
}
