import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Epochs } from "../../allocator/reclamation/epochs.ts";
import type { Keys } from "../../record/keys.ts";
import { LEAF, NO_FENCE } from "./nodes.ts";
import type { Search } from "./search.ts";

export const NO_LEAF = 0;

/**
 * The map's last leaf, if one attachment's latest insert went there, so that keys which keep rising
 * need no search. Nothing holds it: neither it nor its fence can be freed while the attachment is
 * inside the very epoch in which it was live.
 */
export class LastLeaf {
  /** Whether the next insert should try it. */
  isWanted = false;
  #leaf = NO_LEAF;
  #lowFence = NO_FENCE;
  #epoch = 0;
  readonly #epochs: Epochs;
  readonly #keys: Keys;

  constructor(epochs: Epochs, keys: Keys) {
    this.#epochs = epochs;
    this.#keys = keys;
  }

  /** Remembers a search's leaf, which is latched, if it is the last. */
  note(search: Search): void {
    if (search.highFence(LEAF) !== NO_FENCE) return;
    this.#leaf = search.path[LEAF];
    this.#lowFence = search.lowFence(LEAF);
    this.#epoch = this.#epochs.current();
    this.isWanted = true;
  }

  /** The leaf, if it is safe to touch and covers a key. It may be retired. Only inside an epoch. */
  recall(key: Scratch): number {
    // Even one step on is too late: the caller would not keep the epoch from taking the second.
    if (this.#epochs.current() !== this.#epoch) return NO_LEAF;
    const isBelow = this.#lowFence !== NO_FENCE && this.#keys.compare(this.#lowFence, key, 0) > 0;
    return isBelow ? NO_LEAF : this.#leaf;
  }
}
