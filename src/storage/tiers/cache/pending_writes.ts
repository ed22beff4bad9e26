// The ledger lies in the BucketCache's shared memory, and has a record for each key with a write
// that has not reached the tiers. It keeps three rules for all the workers together:
//
// - A key with a record is not read from the tiers, which may hold an older value.
// - Only the latest write of a key is stored, and only one write of a key is under way at a time.
// - A value that was read from a tier is promoted only if its key was not written meanwhile.
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { GONE, identityOf, isAlive, timedOut } from "./owner_ids.ts";

// Group: | latch | a bit for each record in use | versions: 4 | records: 11 | to 64 words |
const GROUP_WORDS = 64;
const IN_USE = 1;
const VERSIONS = 2;
const VERSION_MASK = 3;
const RECORDS = 6;
const RECORDS_PER_GROUP = 11;
/** One attachment never fills a group, so that when it stalls the others can still write. */
const RECORDS_PER_HOLDER = 7;

// Record: | hash: 2 | the latest write's ticket | its holder | who is writing to the tiers, or 0 |
const RECORD_WORDS = 5;
const HIGH = 1;
const TICKET = 2;
const HOLDER = 3;
const WRITER = 4;

// Ticket: | a count, which wraps | it only copies a value up from a lower tier | `clear` came after |
const IS_CLEARED = 1;
const IS_PROMOTION = 2;
const TICKET_STEP = 4;

/** A key's hash. */
export interface Hashed {
  readonly low: number;
  readonly high: number;
}

/** A queued write. */
export interface Ticketed extends Hashed {
  readonly ticket: number;
}

/** What to do with a queued write now. A number is the identity of a writer to wait for. */
export type Verdict = "store" | "delete" | "drop" | number;

export class Ledger {
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #identity: number;
  readonly #ticketsWord: number;
  readonly #firstWord: number;
  readonly #groupCount: number;

  constructor(owner: Owner, ticketsWord: number, firstWord: number, words: number) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#identity = identityOf(owner, owner.slot);
    this.#ticketsWord = ticketsWord;
    this.#firstWord = firstWord;
    this.#groupCount = Math.floor(words / GROUP_WORDS);
  }

  /** Changes with each write of this key, and of some others. */
  version(key: Hashed): number {
    return this.#memory.load(this.#versionWord(key));
  }

  /** The ticket of a write that makes the tiers unfit to read for this key, if there is one. */
  pendingTicket(key: Hashed): number | undefined {
    const record = this.#find(key);
    if (record === 0) return undefined;
    const ticket = this.#memory.load(record + TICKET);
    return (ticket & (IS_PROMOTION | IS_CLEARED)) === IS_PROMOTION ? undefined : ticket;
  }

  /** Takes the latch of a key, which the four methods below need. No user's code runs under it. */
  lock(key: Hashed): void {
    this.#lockGroup(this.#group(key));
  }

  unlock(key: Hashed): void {
    this.#memory.store(this.#group(key), 0);
  }

  /** Stops the reads of a key that are under way from promoting what they find. */
  advance(key: Hashed): void {
    this.#memory.add(this.#versionWord(key), 1);
  }

  /** Records a write as its key's latest, and returns its ticket. Nothing if there is no room. */
  enter(key: Hashed): number | undefined {
    const ticket = this.#record(key, this.#find(key), 0);
    // Last, so that a reader who has the new version also sees the record.
    if (ticket !== undefined) this.advance(key);
    return ticket;
  }

  /** As `enter`, but gives way to any write of the key. */
  enterPromotion(key: Hashed): number | undefined {
    return this.#find(key) === 0 ? this.#record(key, 0, IS_PROMOTION) : undefined;
  }

  /** The holders of the records that left no room for a key. */
  holdersAround(key: Hashed): number[] {
    return this.#recordsOf(this.#group(key)).map((record) => this.#memory.load(record + HOLDER));
  }

  /** Decides a queued write's fate. After "store" or "delete", call `finish`. */
  begin(write: Ticketed): Verdict {
    const memory = this.#memory;
    this.lock(write);
    try {
      const record = this.#find(write);
      // A later write has been stored already.
      if (record === 0) return "drop";
      const ticket = memory.load(record + TICKET);
      const writer = memory.load(record + WRITER);
      const isLatest = (ticket & ~IS_CLEARED) === write.ticket;
      if (!isLatest && ((ticket | write.ticket) & IS_PROMOTION) !== 0) return "drop";
      if (writer !== 0 && isAlive(this.#owner, writer)) return writer;
      memory.store(record + WRITER, this.#identity);
      // The later write may wait long in another queue, and this one's flush must not pass over
      // the older value.
      return ticket === write.ticket ? "store" : "delete";
    } finally {
      this.unlock(write);
    }
  }

  /** Ends a write. `onCleared` runs first if `clear` came after it, and so may have missed it. */
  finish(write: Ticketed, onCleared: () => void): void {
    this.lock(write);
    const record = this.#find(write);
    if (record !== 0) {
      const ticket = this.#memory.load(record + TICKET);
      if (ticket === (write.ticket | IS_CLEARED)) onCleared();
      this.#memory.store(record + WRITER, 0);
      if ((ticket & ~IS_CLEARED) === write.ticket) this.#free(write, record);
    }
    this.unlock(write);
  }

  /** Gives up a write for good. Its record stays, to hide the older value. */
  abandon(write: Ticketed): void {
    const record = this.#find(write);
    if (record === 0 || (this.#memory.load(record + TICKET) & ~IS_CLEARED) !== write.ticket) return;
    this.#memory.swap(record + HOLDER, this.#identity, GONE);
  }

  /** As `advance`, for every key. `isClear` also turns each queued write into a deletion. */
  advanceAll(isClear: boolean): void {
    const memory = this.#memory;
    this.#eachGroup((group) => {
      for (const record of isClear ? this.#recordsOf(group) : []) {
        memory.store(record + TICKET, memory.load(record + TICKET) | IS_CLEARED);
      }
      for (let i = 0; i <= VERSION_MASK; i++) memory.add(group + VERSIONS + i, 1);
    });
  }

  /** Frees the records of dead holders. Their keys are unknown, so the tiers must be cleared. */
  sweep(): void {
    const memory = this.#memory;
    const isDead = (word: number): boolean => !isAlive(this.#owner, memory.load(word));
    this.#eachGroup((group) => {
      for (const record of this.#recordsOf(group)) {
        if (!isDead(record + HOLDER) || !isDead(record + WRITER)) continue;
        this.#free({ low: memory.load(record), high: memory.load(record + HIGH) }, record);
      }
    });
  }

  #group({ high }: Hashed): number {
    return this.#firstWord + (high >>> 1) % this.#groupCount * GROUP_WORDS;
  }

  #versionWord(key: Hashed): number {
    return this.#group(key) + VERSIONS + (key.low & VERSION_MASK);
  }

  #lockGroup(group: number): void {
    const memory = this.#memory;
    const owner = this.#owner;
    // Bounded: a round is lost only to a worker that is making progress.
    while (!memory.swap(group, 0, this.#identity)) {
      const holder = memory.load(group);
      if (holder === 0) continue;
      // Each store under the latch leaves the group sound, so a dead holder's is simply taken.
      if (!isAlive(owner, holder)) memory.swap(group, holder, 0);
      else if (!memory.poll(group, holder, owner.timeoutMs) && isAlive(owner, holder)) {
        throw timedOut(owner, holder, "a lock");
      }
    }
  }

  #eachGroup(body: (group: number) => void): void {
    for (let index = 0; index < this.#groupCount; index++) {
      const group = this.#firstWord + index * GROUP_WORDS;
      this.#lockGroup(group);
      body(group);
      this.#memory.store(group, 0);
    }
  }

  #recordsOf(group: number): number[] {
    const records: number[] = [];
    for (let bits = this.#memory.load(group + IN_USE); bits !== 0; bits &= bits - 1) {
      records.push(lowestRecord(group, bits));
    }
    return records;
  }

  /** The first word of a key's record, or 0. */
  #find(key: Hashed): number {
    const memory = this.#memory;
    const group = this.#group(key);
    for (let bits = memory.load(group + IN_USE); bits !== 0; bits &= bits - 1) {
      const record = lowestRecord(group, bits);
      if (memory.load(record) === key.low && memory.load(record + HIGH) === key.high) return record;
    }
    return 0;
  }

  #record(key: Hashed, found: number, flags: number): number | undefined {
    const memory = this.#memory;
    const group = this.#group(key);
    const inUse = memory.load(group + IN_USE);
    if (found === 0 && !this.#hasRoom(group, inUse)) return undefined;
    const record = found !== 0 ? found : lowestRecord(group, ~inUse);
    const ticket = memory.add(this.#ticketsWord, TICKET_STEP) | flags;
    memory.store(record + HOLDER, this.#identity);
    memory.store(record + TICKET, ticket);
    if (found !== 0) return ticket;
    memory.store(record, key.low);
    memory.store(record + HIGH, key.high);
    memory.store(record + WRITER, 0);
    memory.store(group + IN_USE, inUse | inUse + 1);
    return ticket;
  }

  #hasRoom(group: number, inUse: number): boolean {
    let own = 0;
    for (let bits = inUse; bits !== 0; bits &= bits - 1) {
      if (this.#memory.load(lowestRecord(group, bits) + HOLDER) === this.#identity) own++;
    }
    return own < RECORDS_PER_HOLDER && inUse !== 2 ** RECORDS_PER_GROUP - 1;
  }

  #free(key: Hashed, record: number): void {
    const group = this.#group(key);
    const bit = 1 << (record - group - RECORDS) / RECORD_WORDS;
    this.#memory.store(group + IN_USE, this.#memory.load(group + IN_USE) & ~bit);
  }
}

function lowestRecord(group: number, bits: number): number {
  return group + RECORDS + (31 - Math.clz32(bits & -bits)) * RECORD_WORDS;
}
