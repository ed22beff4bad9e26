// A table in the BucketCache's shared memory, with a record for each key whose latest write has not
// reached the tiers. It keeps three rules for all the workers together:
//
// - A key with a record is not read from the tiers, which may hold an older value.
// - Only the latest write of a key is stored, and only one write of a key is under way at a time.
// - A value that was read from a tier is promoted only if its key was not written meanwhile.
//
// The spec is spec/tiers/WriteBehind.tla. A comment such as `// Record` names its action.
import type { Memory } from "../../../../base/memory/memory.ts";
import type { Owner } from "../../../../base/owners/owner.ts";
import { FIRST_PROBE_MS } from "../../../../base/owners/slots.ts";
import { GONE, idOf, isAlive, NOBODY, suspect, timedOut } from "./owner_ids.ts";
import type { KeyHashWords, Write } from "../write.ts";

// Group: | latch | a bit for each record in use | versions: 4 | records: 11 | to 64 words |
const GROUP_WORDS = 64;
const IN_USE = 1;
const VERSIONS = 2;
const VERSION_MASK = 3;
const RECORDS = 6;
const RECORDS_PER_GROUP = 11;
const ALL_IN_USE = 2 ** RECORDS_PER_GROUP - 1;
/** One attachment never fills a group, so that when it stalls the others can still write. */
const RECORDS_PER_HOLDER = 7;

// Record: | hash: 2 | the latest write's ticket | its holder | who is writing to the tiers |
const RECORD_WORDS = 5;
const LOW = 0;
const HIGH = 1;
const TICKET = 2;
const HOLDER = 3;
const WRITER = 4;
const NO_RECORD = 0;

// Ticket: | a count, which wraps | it only copies a value up from a lower tier | its value is out of date |
const IS_CLEARED = 1;
const IS_PROMOTION = 2;
const TICKET_STEP = 4;

/** What to do with a queued write now. A number is the id of a writer to wait for. */
export type Verdict = "store" | "delete" | "drop" | number;

type Reach = "all writes" | "promotions";

export class PendingWrites {
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #ownId: number;
  readonly #ticketsWord: number;
  readonly #firstWord: number;
  readonly #groupCount: number;

  constructor(owner: Owner, ticketsWord: number, firstWord: number, words: number) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#ownId = idOf(owner);
    this.#ticketsWord = ticketsWord;
    this.#firstWord = firstWord;
    this.#groupCount = Math.floor(words / GROUP_WORDS);
  }

  /** Changes with each write of this key, and of some others. */
  version(key: KeyHashWords): number {
    return this.#memory.load(this.#versionWord(key));
  }

  /** The ticket of a write that makes the tiers unfit to read for this key, if there is one. */
  pendingTicket(key: KeyHashWords): number | undefined {
    const record = this.#find(key);
    if (record === NO_RECORD) return undefined;
    const ticket = this.#memory.load(record + TICKET);
    return (ticket & (IS_PROMOTION | IS_CLEARED)) === IS_PROMOTION ? undefined : ticket;
  }

  newTicket(kind: "write" | "promotion"): number {
    const count = this.#memory.add(this.#ticketsWord, TICKET_STEP);
    return kind === "promotion" ? count | IS_PROMOTION : count;
  }

  /**
   * Runs `body`, which has none of a user's code, under a key's latch. The four methods below need
   * it. If `body` throws, `compensate` runs before the latch is released, and must not wait.
   */
  withLatch<T>(key: KeyHashWords, body: () => T, compensate?: () => void): T {
    return this.#withGroupLatch(this.#group(key), body, compensate);
  }

  /** Stops the reads of a key that are under way from promoting what they find. */
  advanceVersion(key: KeyHashWords): void {
    this.#memory.add(this.#versionWord(key), 1);
  }

  /** Records a write as its key's latest. False if there is no room. */
  add(write: Write): boolean {
    const record = this.#find(write.key);
    if (record === NO_RECORD) {
      if (!this.#addRecord(write)) return false;
    } else {
      this.#memory.store(record + HOLDER, this.#ownId);
      this.#memory.store(record + TICKET, write.ticket); // Record: the commit point.
    }
    // Last, so that a reader who has the new version also sees the record.
    this.advanceVersion(write.key); // Advance
    return true;
  }

  /** As `add`, but gives way to any write of the key. */
  addPromotion(write: Write): boolean {
    return this.#find(write.key) === NO_RECORD && this.#addRecord(write);
  }

  isLatest(write: Write): boolean {
    const record = this.#find(write.key);
    return record !== NO_RECORD && isTicketOf(write, this.#memory.load(record + TICKET));
  }

  /** The holders of the records that left no room for a key. */
  holdersAround(key: KeyHashWords): number[] {
    return this.#recordsOf(this.#group(key)).map((record) => this.#memory.load(record + HOLDER));
  }

  /** Decides a queued write's fate. After "store" or "delete", call `finish` or `abandon`. */
  begin(write: Write): Verdict {
    const memory = this.#memory;
    let claimed = NO_RECORD;
    const decide = (): Verdict => {
      const record = this.#find(write.key);
      // A later write has been stored already.
      if (record === NO_RECORD) return "drop";
      const ticket = memory.load(record + TICKET);
      const writer = memory.load(record + WRITER);
      const involvesPromotion = ((ticket | write.ticket) & IS_PROMOTION) !== 0;
      if (involvesPromotion && !isTicketOf(write, ticket)) return "drop";
      if (isAlive(this.#owner, writer)) return writer;
      claimed = record;
      memory.store(record + WRITER, this.#ownId);
      // The later write may wait long in another queue, and this one's flush must not pass over
      // the older value.
      return ticket === write.ticket ? "store" : "delete";
    };
    return this.withLatch(write.key, decide, () => {
      if (claimed !== NO_RECORD) memory.swap(claimed + WRITER, this.#ownId, NOBODY);
    });
  }

  /**
   * Ends a write. `onCleared` runs first if it was marked on its way, and so may have landed after
   * the tiers were rid of its value. If this throws, it can be run again.
   */
  finish(write: Write, onCleared: () => void): void {
    this.withLatch(write.key, () => {
      const record = this.#find(write.key);
      if (record === NO_RECORD) return;
      const ticket = this.#memory.load(record + TICKET);
      if (ticket === (write.ticket | IS_CLEARED)) onCleared();
      this.#memory.swap(record + WRITER, this.#ownId, NOBODY);
      if (isTicketOf(write, ticket)) this.#free(this.#group(write.key), record);
    });
  }

  /** Gives up a write for good. Its record stays, to hide the older value. */
  abandon(write: Write): void {
    const memory = this.#memory;
    const record = this.#find(write.key);
    if (record === NO_RECORD) return;
    const isLatest = isTicketOf(write, memory.load(record + TICKET));
    if (isLatest) memory.swap(record + HOLDER, this.#ownId, GONE);
    memory.swap(record + WRITER, this.#ownId, NOBODY);
  }

  /** For another machine's change: stops all promotions of a key, be they read or queued by now. */
  cancelPromotions(key: KeyHashWords): void {
    this.withLatch(key, () => {
      const record = this.#find(key);
      if (record !== NO_RECORD) this.#mark(record, "promotions");
      this.advanceVersion(key);
    });
  }

  /** Advances every version, and turns that much of what the workers have queued into deletions. */
  markCleared(reach: Reach): void {
    this.#eachGroup((group) => {
      for (const record of this.#recordsOf(group)) this.#mark(record, reach);
      this.#advanceGroup(group);
    });
  }

  /** Frees the records of dead holders. Their keys are unknown, so the tiers must be cleared. */
  sweep(): void {
    const isDead = (word: number): boolean => !isAlive(this.#owner, this.#memory.load(word));
    this.#eachGroup((group) => {
      for (const record of this.#recordsOf(group)) {
        if (isDead(record + HOLDER) && isDead(record + WRITER)) this.#free(group, record);
      }
    });
  }

  #group({ high }: KeyHashWords): number {
    return this.#firstWord + (high >>> 1) % this.#groupCount * GROUP_WORDS;
  }

  #versionWord(key: KeyHashWords): number {
    return this.#group(key) + VERSIONS + (key.low & VERSION_MASK);
  }

  #mark(record: number, reach: Reach): void {
    const ticket = this.#memory.load(record + TICKET);
    if (reach === "promotions" && (ticket & IS_PROMOTION) === 0) return;
    this.#memory.store(record + TICKET, ticket | IS_CLEARED);
  }

  #advanceGroup(group: number): void {
    for (let i = 0; i <= VERSION_MASK; i++) this.#memory.add(group + VERSIONS + i, 1);
  }

  // Not one of the owner's `latches`: an operation on the BucketCache runs under this one, and
  // releases all of those when it ends.
  #withGroupLatch<T>(group: number, body: () => T, compensate?: () => void): T {
    const memory = this.#memory;
    this.#owner.resume();
    return this.#owner.guard(() => {
      this.#lock(group);
      const result = body();
      memory.store(group, NOBODY);
      return result;
    }, () => {
      if (memory.load(group) !== this.#ownId) return;
      compensate?.();
      memory.store(group, NOBODY);
    });
  }

  #lock(group: number): void {
    const memory = this.#memory;
    const owner = this.#owner;
    // Bounded: a round is lost only to a worker that is making progress.
    while (!memory.swap(group, NOBODY, this.#ownId)) {
      const holder = memory.load(group);
      if (holder === NOBODY) continue;
      if (!isAlive(owner, holder)) {
        // Each store under the latch leaves the group sound, so a dead holder's is simply taken.
        memory.swap(group, holder, NOBODY);
        continue;
      }
      this.#awaitLatch(group, holder);
    }
  }

  /** A recovery leaves the latch as it is, so this also ends once its holder is gone. */
  #awaitLatch(group: number, holder: number): void {
    const memory = this.#memory;
    const owner = this.#owner;
    const deadlineMs = memory.now() + owner.timeoutMs;
    const sliceMs = owner.slots.recovery === undefined ? Infinity : FIRST_PROBE_MS;
    while (!memory.poll(group, holder, Math.min(owner.timeoutMs, sliceMs))) {
      suspect(owner, holder);
      if (!isAlive(owner, holder)) return;
      if (memory.now() >= deadlineMs || sliceMs === Infinity) {
        throw timedOut(owner, holder, "a lock");
      }
    }
  }

  #eachGroup(body: (group: number) => void): void {
    for (let index = 0; index < this.#groupCount; index++) {
      const group = this.#firstWord + index * GROUP_WORDS;
      this.#withGroupLatch(group, () => body(group));
    }
  }

  #recordsOf(group: number): number[] {
    const records: number[] = [];
    for (let bits = this.#memory.load(group + IN_USE); bits !== 0; bits = withoutLowest(bits)) {
      records.push(lowestRecord(group, bits));
    }
    return records;
  }

  /** The first word of a key's record. */
  #find(key: KeyHashWords): number {
    const memory = this.#memory;
    const group = this.#group(key);
    const inUse = memory.load(group + IN_USE);
    for (let bits = inUse; bits !== 0; bits = withoutLowest(bits)) {
      const record = lowestRecord(group, bits);
      if (memory.load(record + LOW) !== key.low) continue;
      if (memory.load(record + HIGH) === key.high) return record;
    }
    return NO_RECORD;
  }

  #addRecord({ key, ticket }: Write): boolean {
    const memory = this.#memory;
    const group = this.#group(key);
    const inUse = memory.load(group + IN_USE);
    if (!this.#hasRoom(group, inUse)) return false;
    const record = lowestRecord(group, ~inUse);
    memory.store(record + HOLDER, this.#ownId);
    memory.store(record + TICKET, ticket);
    memory.store(record + LOW, key.low);
    memory.store(record + HIGH, key.high);
    memory.store(record + WRITER, NOBODY);
    memory.store(group + IN_USE, inUse | bitOf(group, record)); // The commit point.
    return true;
  }

  #hasRoom(group: number, inUse: number): boolean {
    let own = 0;
    for (let bits = inUse; bits !== 0; bits = withoutLowest(bits)) {
      if (this.#memory.load(lowestRecord(group, bits) + HOLDER) === this.#ownId) own++;
    }
    return own < RECORDS_PER_HOLDER && inUse !== ALL_IN_USE;
  }

  #free(group: number, record: number): void {
    const inUse = this.#memory.load(group + IN_USE);
    this.#memory.store(group + IN_USE, inUse & ~bitOf(group, record));
  }
}

function isTicketOf(write: Write, ticket: number): boolean {
  return (ticket & ~IS_CLEARED) === write.ticket;
}

function bitOf(group: number, record: number): number {
  return 1 << (record - group - RECORDS) / RECORD_WORDS;
}

function lowestRecord(group: number, bits: number): number {
  const index = 31 - Math.clz32(bits & -bits);
  return group + RECORDS + index * RECORD_WORDS;
}

function withoutLowest(bits: number): number {
  return bits & bits - 1;
}
