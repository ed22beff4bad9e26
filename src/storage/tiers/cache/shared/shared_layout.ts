// What the workers' TieredCaches share. It lies in the spare words of their BucketCache:
//
//   | seed: 2 | origin: 2 | … | tickets | … | the list of stale tiers | the pending writes |
import type { Memory } from "../../../../base/memory/memory.ts";
import type { Owner } from "../../../../base/owners/owner.ts";
import { hashText, LINE_WORDS } from "../../../../base/memory/region.ts";
import { KeyHash, randomSeed } from "../../key_hash.ts";
import type { Tier } from "../../tier.ts";
import { Invalidations, STALE_LIST_WORDS } from "./invalidations.ts";
import { PendingWrites } from "./pending_writes.ts";

const SEED = 0;
const ORIGIN = 2;
const TICKETS = LINE_WORDS;
const STALE_LIST = 2 * LINE_WORDS;
const PENDING_WRITES = STALE_LIST + STALE_LIST_WORDS;

/** Two random words, which are the same for every worker: the first to ask sets them. */
function agreeOn(memory: Memory, firstWord: number): [number, number] {
  randomSeed().forEach((random, i) => memory.swap(firstWord + i, 0, random || 1));
  return [memory.load(firstWord), memory.load(firstWord + 1)];
}

function toHex(word: number): string {
  return (word >>> 0).toString(16).padStart(8, "0");
}

export class SharedLayout {
  readonly keyHash: KeyHash;
  /** As in `TierWatcher`. */
  readonly origin: string;
  readonly pendingWrites: PendingWrites;
  readonly #owner: Owner;
  readonly #firstWord: number;

  constructor(owner: Owner, firstWord: number, words: number) {
    this.#owner = owner;
    this.#firstWord = firstWord;
    this.keyHash = new KeyHash(agreeOn(owner.memory, firstWord + SEED));
    this.origin = agreeOn(owner.memory, firstWord + ORIGIN).map(toHex).join("");
    this.pendingWrites = new PendingWrites(
      owner,
      firstWord + TICKETS,
      firstWord + PENDING_WRITES,
      words - PENDING_WRITES,
    );
  }

  /** Workers know a tier by its name, and by how many above it have the same. */
  invalidationsFor(tier: Tier, above: readonly Tier[]): Invalidations {
    const namesakes = above.filter(({ name }) => name === tier.name).length;
    const tierId = hashText(tier.name, namesakes);
    return new Invalidations(this.#owner, this.#firstWord + STALE_LIST, tierId);
  }
}
