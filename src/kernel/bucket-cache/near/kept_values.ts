// Which values an attachment keeps, by S3-FIFO (Yang and others, 2023). A newcomer joins a short
// queue, and moves to the main one only if it is used there, or comes back soon after it has left. So
// a scan displaces nothing hot, and what it decodes is garbage while that is still cheap to collect.
//
// An exception may come at any call. So a value joins a queue before the map and leaves it after, and
// a queue's links and sums change with no call between them.
import { NO_VERSION } from "./versions.ts";

/** The bound on the encoded keys and values: this much for each value, or the least if that is more. */
const BYTES_PER_VALUE = 1024;
const LEAST_BYTES = 16 * 2 ** 20;
/** A single value may take this share of the bound. */
const LARGEST_SHARE = 1 / 4;
const NEWCOMERS_SHARE = 1 / 10;
const MOST_NEWCOMERS = 128;
const GHOSTS_PER_GROUP = 4;
export const MOST_USES = 3;
/** In place of a tick, or of a quiet spell. */
export const NEVER = -1;

/** A decoded value, and what tells whether it is still its key's. */
export class Kept<V> {
  value: V | undefined = undefined;
  /** The quiet spell in which it was last found to be current. */
  spell = NEVER;
  /** Raised by each hit, up to `MOST_USES`. */
  uses = 0;
  isLasting = true;
  version = NO_VERSION;
  versionWord = 0;
  era = 0;
  /** The policy's tick at which another use would tell it nothing. */
  tick = NEVER;
  expiryMs = Infinity;
  ref = 0;
  /** Its bytes, as `Decoder.textOf` gives them. */
  text: string | undefined = undefined;
  sizeBytes = 0;
  queue: Queue<V> | undefined = undefined;
  next: Kept<V> | undefined = undefined;
  readonly id: unknown;

  constructor(id: unknown) {
    this.id = id;
  }
}

class Queue<V> {
  oldest: Kept<V> | undefined = undefined;
  count = 0;
  sizeBytes = 0;
  #newest: Kept<V> | undefined = undefined;

  /** Takes the oldest off, and puts it at the end of `target`, if there is one. */
  shiftTo(target: Queue<V> | undefined): void {
    const kept = this.oldest!;
    this.oldest = kept.next;
    if (this.oldest === undefined) this.#newest = undefined;
    this.count--;
    this.sizeBytes -= kept.sizeBytes;
    kept.next = undefined;
    kept.queue = undefined;
    target?.push(kept);
  }

  push(kept: Kept<V>): void {
    if (this.#newest === undefined) this.oldest = kept;
    else this.#newest.next = kept;
    this.#newest = kept;
    this.count++;
    this.sizeBytes += kept.sizeBytes;
    kept.queue = this;
  }
}

/** Up to so many values, by the ids of their keys. */
export class KeptValues<V> {
  readonly #byId = new Map<unknown, Kept<V>>();
  readonly #newcomers = new Queue<V>();
  readonly #main = new Queue<V>();
  readonly #maxCount: number;
  readonly #maxBytes: number;
  readonly #maxNewcomers: number;
  /** The hashes of recent newcomers, from when it is first full. */
  #ghosts: Int32Array | undefined = undefined;

  constructor(maxCount: number) {
    this.#maxCount = maxCount;
    this.#maxBytes = Math.max(BYTES_PER_VALUE * maxCount, LEAST_BYTES);
    this.#maxNewcomers = Math.min(Math.ceil(NEWCOMERS_SHARE * maxCount), MOST_NEWCOMERS);
  }

  get(id: unknown): Kept<V> | undefined {
    return this.#byId.get(id);
  }

  /**
   * An empty place for a key's value, unless that is too large. `old` is the key's place so far, whose
   * standing it keeps.
   */
  place(id: unknown, hash: number, sizeBytes: number, old?: Kept<V>): Kept<V> | undefined {
    if (old !== undefined) this.empty(old);
    if (sizeBytes > LARGEST_SHARE * this.#maxBytes) return undefined;
    if (old?.queue !== undefined && this.#hasRoom(0, sizeBytes)) {
      old.queue.sizeBytes += sizeBytes;
      old.sizeBytes = sizeBytes;
      return old;
    }
    const isReturning = !this.#hasRoom(1, sizeBytes) && this.#takeGhost(hash);
    while (!this.#hasRoom(1, sizeBytes)) this.#advance();
    const kept = new Kept<V>(id);
    kept.sizeBytes = sizeBytes;
    const queue = isReturning || old?.queue === this.#main ? this.#main : this.#newcomers;
    queue.push(kept);
    this.#byId.set(id, kept);
    return kept;
  }

  /** Lets go of a value. Its place stays, in case the key gets another. */
  empty(kept: Kept<V>): void {
    kept.version = NO_VERSION;
    kept.spell = NEVER;
    kept.value = undefined;
    kept.text = undefined;
    if (kept.queue !== undefined) kept.queue.sizeBytes -= kept.sizeBytes;
    kept.sizeBytes = 0;
  }

  clear(): void {
    this.#byId.clear();
    for (const queue of [this.#newcomers, this.#main]) {
      while (queue.count > 0) queue.shiftTo(undefined);
    }
  }

  #hasRoom(count: number, sizeBytes: number): boolean {
    const newcomers = this.#newcomers;
    const main = this.#main;
    return newcomers.count + main.count + count <= this.#maxCount &&
      newcomers.sizeBytes + main.sizeBytes + sizeBytes <= this.#maxBytes;
  }

  /** Drops the value whose turn it is, or spares it at the price of a use. */
  #advance(): void {
    const newcomers = this.#newcomers;
    const isOver = newcomers.count >= this.#maxNewcomers ||
      newcomers.sizeBytes > NEWCOMERS_SHARE * this.#maxBytes;
    const queue = isOver || this.#main.count === 0 ? newcomers : this.#main;
    const kept = queue.oldest!;
    if (kept.uses > 0 && kept.text !== undefined) {
      kept.uses--;
      return queue.shiftTo(this.#main);
    }
    // A value that outgrew its place has another by now.
    const isMapped = kept.text !== undefined || this.#byId.get(kept.id) === kept;
    if (isMapped) this.#byId.delete(kept.id);
    queue.shiftTo(undefined);
  }

  /** Whether a key came lately. If not, it is noted in place of the oldest of its group. */
  #takeGhost(hash: number): boolean {
    const groupCount = this.#maxCount + 1 >> 1;
    this.#ghosts ??= new Int32Array(GHOSTS_PER_GROUP * groupCount);
    const ghosts = this.#ghosts;
    const first = GHOSTS_PER_GROUP * ((hash >>> 1) % groupCount);
    let carried = hash;
    for (let index = first; index < first + GHOSTS_PER_GROUP; index++) {
      const ghost = ghosts[index];
      ghosts[index] = carried;
      if (ghost === hash) {
        ghosts[first] = 0;
        return true;
      }
      carried = ghost;
    }
    return false;
  }
}
