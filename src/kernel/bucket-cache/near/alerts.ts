// Lets an attachment skip the versions while nobody writes. It counts those hits in its own slot,
//
//   | hits: 62 | LISTENING |      in two words, as memory/counters.ts lays them out
//
// by a compare-and-swap that expects the bit. Only it sets that bit, and the next writer clears it.
// So one step both counts a hit and shows that no entry has changed since it began to listen.
//
// The spec is spec/near/Near.tla. A comment such as `// Listen` names its action.
import { carries, catchUp, readOwnCounter } from "../../../base/memory/counters.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { EXTRA, type Slots } from "../../../base/owners/slots.ts";
import { QUIET_HITS } from "../layout.ts";

export const LISTENING = 1;
const ONE_HIT = 2;

// What the shared word of requests says.
const NONE = 0;
const REQUESTED = 1;
const ALERTING = 2;

function countWord(slots: Slots, slot: number): number {
  return slots.base(slot) + EXTRA + QUIET_HITS;
}

/** Both ends of an alert, for one attachment. */
export class Alerts {
  readonly #memory: Memory;
  readonly #slots: Slots;
  readonly #requestWord: number;
  readonly #ownWord: number;
  /** What its own word holds until a writer comes. */
  #expected = LISTENING;

  constructor(owner: Owner, requestWord: number) {
    this.#memory = owner.memory;
    this.#slots = owner.slots;
    this.#requestWord = requestWord;
    this.#ownWord = countWord(owner.slots, owner.slot);
  }

  /** Asks to be alerted before the commit of any change whose version is not odd yet. */
  listen(): void {
    const memory = this.#memory;
    const seen = memory.load(this.#ownWord);
    if ((seen & LISTENING) === 0) memory.store(this.#ownWord, seen | LISTENING); // Listen
    this.#expected = seen | LISTENING;
    memory.store(this.#requestWord, REQUESTED); // Request
  }

  /** Counts a hit, unless there has been an alert since `listen`. */
  tryCountHit(): boolean {
    const expected = this.#expected;
    const next = expected + ONE_HIT | 0;
    if (carries(expected, next)) catchUp(this.#memory, this.#ownWord);
    if (!this.#memory.swap(this.#ownWord, expected, next)) return false; // QuietHit, HearAlert
    this.#expected = next;
    return true;
  }

  /** For the holder of the latch. If it dies here, the next holder starts again. */
  alertListeners(): void {
    const memory = this.#memory;
    if (memory.load(this.#requestWord) === NONE) return; // CheckRequests
    memory.store(this.#requestWord, ALERTING); // BeginAlert
    for (let slot = this.#slots.used(); slot > 0; slot--) {
      const word = countWord(this.#slots, slot);
      // Not a swap, which a busy listener could defeat for ever.
      if ((memory.load(word) & LISTENING) !== 0) memory.add(word, -LISTENING); // Alert
    }
    // It fails if there has been another request, which is then the next writer's to meet.
    memory.swap(this.#requestWord, ALERTING, NONE); // EndAlert
  }

  /** The hits that `tryCountHit` has counted, in all slots. */
  sumHits(): number {
    let sum = 0;
    for (let slot = this.#slots.used(); slot > 0; slot--) {
      sum += Math.floor(readOwnCounter(this.#memory, countWord(this.#slots, slot)) / ONE_HIT);
    }
    return sum;
  }
}
