// One worker's operations on one structure. Each checks what it is told against the ledger.
import { CapacityError, SkipListMap } from "../../mod.ts";
import { Doing, type Ledger } from "./ledger.ts";
import type { Cache, OrderedMap, Subject } from "./subjects.ts";
import {
  ABSENT,
  below,
  check,
  counterKey,
  COUNTERS,
  countOf,
  idOf,
  keyOf,
  KEYS_PER_LANE,
  randomLength,
  stampOf,
  TORN,
  valueOf,
} from "./values.ts";

const MAX_RANGE = 80;
const MAX_LEASES = 3;
/** The mix swings between filling and emptying, so that nodes both split and merge. */
const TIDE_MS = 1500;

type Operation = () => void | Promise<void>;

export class Work {
  readonly #subject: Subject;
  readonly #ledger: Ledger;
  readonly #lane: number;
  readonly #operations: Operation[];
  readonly #leases: { id: number; stamp: number; lease: ReturnType<Cache["acquire"]> }[] = [];

  constructor(subject: Subject, lane: number) {
    const { structure } = subject;
    this.#subject = subject;
    this.#ledger = subject.ledger;
    this.#lane = lane;
    this.#operations = [
      ...Array<Operation>(8).fill(() => this.#setOrDelete()),
      () => this.#look((key) => structure.get(key)),
      () => this.#look((key) => structure.read(key, (view) => view.bytes())),
      ...structure instanceof SkipListMap ? this.#ofMap(structure) : this.#ofCache(structure),
    ];
  }

  /** Runs one operation, at random. */
  step(): void | Promise<void> {
    if (below(1000) === 0) return this.#deleteRange();
    return this.#operations[below(this.#operations.length)]();
  }

  /** Lets go of all leases but the latest few. Each must still show what it first did. */
  releaseLeases(kept = 0): void {
    while (this.#leases.length > kept) {
      const { id, stamp, lease } = this.#leases.shift()!;
      check(stampOf(id, lease!.view.bytes()) === stamp, () => `A lease on key ${id} changed.`);
      lease!.release();
    }
  }

  #ofMap(map: OrderedMap): Operation[] {
    return [
      () =>
        this.#change(Doing.change, (id, stamp) => {
          map.update(keyOf(id), (old) => (this.#see(id, old), valueOf(id, stamp, randomLength())));
          return true;
        }),
      () =>
        this.#change(Doing.change, (id, stamp) => {
          const isNew = map.setIfAbsent(keyOf(id), valueOf(id, stamp, randomLength()));
          check(isNew === (this.#ledger.stamps[id] === ABSENT), () => `Key ${id} came or went.`);
          return isNew;
        }),
      () =>
        this.#change(Doing.write, (id, stamp) =>
          map.write(keyOf(id), (view) => {
            // Byte by byte, to give a death every chance to tear it.
            valueOf(id, stamp, view.byteLength).forEach((byte, at) => view.setUint8(at, byte));
          })),
      () => this.#count((key, at) => map.write(key, (v) => v.setInt32(at, v.getInt32(at) + 1))),
      () =>
        this.#count((key, at) =>
          map.update(key, (old) => {
            const data = new DataView(old!.buffer, old!.byteOffset);
            data.setInt32(at, data.getInt32(at) + 1);
            return old;
          })
        ),
      () => below(8) === 0 ? this.#walk(map) : undefined,
    ];
  }

  #ofCache(cache: Cache): Operation[] {
    return [
      () =>
        this.#look((key) => {
          const lease = cache.acquire(key);
          const bytes = lease?.view.bytes();
          const id = idOf(key);
          if (lease !== undefined) this.#leases.push({ id, stamp: stampOf(id, bytes), lease });
          this.releaseLeases(MAX_LEASES);
          return bytes;
        }),
      () => below(4) === 0 ? this.#fetch(cache) : undefined,
    ];
  }

  #ownKey(): number {
    return this.#lane * KEYS_PER_LANE + below(KEYS_PER_LANE);
  }

  /** Checks a value that was read: against the ledger if the key is this lane's own. */
  #see(id: number, bytes: Uint8Array | undefined): void {
    const stamp = stampOf(id, bytes);
    const { stamps, scars } = this.#ledger;
    const isRight = Math.floor(id / KEYS_PER_LANE) === this.#lane
      ? stamp === stamps[id] || stamp === ABSENT && this.#subject.forgets
      : stamp !== TORN || Atomics.load(scars, id) === 1;
    check(isRight, () => `Key ${id} of ${this.#subject.name} is ${stamp}, not ${stamps[id]}.`);
  }

  #look(read: (key: string) => Uint8Array | undefined): void {
    const id = below(2) === 0 ? this.#ownKey() : below(this.#ledger.stamps.length);
    this.#ledger.begin(this.#lane, Doing.look);
    this.#see(id, read(keyOf(id)));
    this.#ledger.end(this.#lane);
  }

  /** `apply` returns true if the key now has the stamp, false if it is as it was, or `ABSENT`. */
  #change(doing: number, apply: (id: number, stamp: number) => boolean | typeof ABSENT): void {
    const id = this.#ownKey();
    const stamp = 1 + below(2 ** 30);
    this.#ledger.begin(this.#lane, doing, id, 1, stamp);
    const outcome = unlessFull(() => apply(id, stamp));
    if (outcome !== false) this.#ledger.stamps[id] = outcome === true ? stamp : ABSENT;
    this.#ledger.end(this.#lane);
  }

  #setOrDelete(): void {
    const { structure, forgets } = this.#subject;
    const isEbb = Date.now() % (2 * TIDE_MS) > TIDE_MS;
    if (below(10) < (isEbb ? 8 : 1)) return this.#remove(1, (id) => +structure.delete(keyOf(id)));
    this.#change(Doing.change, (id, stamp) => {
      if (structure.set(keyOf(id), valueOf(id, stamp, randomLength())) !== false) return true;
      check(forgets, () => `${this.#subject.name} refused key ${id}.`);
      return ABSENT;
    });
  }

  #deleteRange(): void {
    const count = 1 + below(MAX_RANGE);
    const { structure } = this.#subject;
    this.#remove(count, (id) => structure.deleteRange({ gte: keyOf(id), lt: keyOf(id + count) }));
  }

  #remove(count: number, remove: (first: number) => number): void {
    const first = this.#lane * KEYS_PER_LANE + below(KEYS_PER_LANE - count + 1);
    const stamps = this.#ledger.stamps.subarray(first, first + count);
    const present = stamps.reduce((sum, stamp) => sum + Number(stamp !== ABSENT), 0);
    this.#ledger.begin(this.#lane, Doing.change, first, count, ABSENT);
    const removed = remove(first);
    check(
      removed === present || removed < present && this.#subject.forgets,
      () => `${this.#subject.name} removed ${removed} of ${present} keys from ${first}.`,
    );
    stamps.fill(ABSENT);
    this.#ledger.end(this.#lane);
  }

  #count(add: (key: string, offset: number) => unknown): void {
    const index = below(COUNTERS);
    const lane = this.#lane;
    const counts = this.#ledger.counts(lane);
    this.#ledger.begin(lane, Doing.count, index, 1, counts[index] + 1);
    if (unlessFull(() => add(counterKey(index), 4 * lane)) !== false) counts[index]++;
    this.#ledger.end(lane);
    const count = countOf(this.#subject.structure.get(counterKey(index))!, lane);
    check(count === counts[index], () => `Counter ${index} is ${count}, not ${counts[index]}.`);
  }

  /** Scans or iterates over a range, in either direction. It must miss none of this lane's keys. */
  #walk(map: OrderedMap): void {
    const total = this.#ledger.stamps.length;
    const first = below(total);
    const reverse = below(2) === 0;
    const end = Math.min(first + below(MAX_RANGE), total);
    const step = reverse ? -1 : 1;
    const range = { gte: keyOf(first), lt: keyOf(end), reverse };
    let next = reverse ? end - 1 : first;
    const visit = (id: number, bytes: Uint8Array | undefined) => {
      check((id - next) * step >= 0, () => `Key ${id} came out of order.`);
      for (; next !== id; next += step) this.#see(next, undefined);
      if (bytes !== undefined) this.#see(id, bytes);
      next += step;
    };
    this.#ledger.begin(this.#lane, Doing.look);
    if (below(2) === 0) { for (const [key, value] of map.entries(range)) visit(idOf(key), value); }
    else map.scan(range, (k, v) => visit(idOf(String.fromCharCode(...k.bytes())), v.bytes()));
    visit(reverse ? first - 1 : end, undefined);
    this.#ledger.end(this.#lane);
  }

  /** Loads a key that all lanes want, and that no ledger follows, and deletes it for the next. */
  async #fetch(cache: Cache): Promise<void> {
    const index = below(COUNTERS);
    const key = counterKey(index);
    this.#ledger.begin(this.#lane, Doing.look);
    // A waiter that had to load for itself would take too long to go unnoticed.
    const options = { loadTimeoutMs: 600_000 };
    const value = await cache.fetch(key, () => Promise.resolve(valueOf(index, 1, 64)), options);
    check(stampOf(index, value) === 1, () => `${key} was loaded wrongly.`);
    cache.delete(key);
    this.#ledger.end(this.#lane);
  }
}

function unlessFull<T>(change: () => T): T | false {
  try {
    return change();
  } catch (error) {
    if (error instanceof CapacityError) return false;
    throw error;
  }
}
