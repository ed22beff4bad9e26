// Times one store, in its own process. Each timing is in nanoseconds for an entry.
import { nsEach } from "../harness/timing.ts";
import { checkEqual, checkValue, stamp } from "../harness/workload.ts";
import { type Batch, batchOf, idsFrom, type Shape, shapeOf, type Workload } from "./shapes.ts";
import type { Seen, Store } from "./store.ts";

const PUTS_PER_TRANSACTION = 1000;
/** A small map is scanned again and again, until this many entries have been seen. */
const LEAST_SCANNED = 200_000;
/** The byte of a value that says which round wrote it. */
export const ROUND_BYTE = 4;

export class Contender {
  readonly shape: Shape;
  store: Store;
  readonly #open: (shape: Shape) => Store;
  readonly #value: Uint8Array;

  constructor(shape: Shape, open: (shape: Shape) => Store) {
    this.shape = shape;
    this.store = open(shape);
    this.#open = open;
    this.#value = new Uint8Array(shape.valueBytes).fill(0xa5);
  }

  async empty(): Promise<void> {
    await this.store.close();
    this.store = this.#open(this.shape);
  }

  insert(first: number, count: number): number {
    const { ids, keys } = batchOf(this.shape, idsFrom(first, count));
    const store = this.store;
    const value = this.#value;
    return nsEach(count, () => {
      for (let start = 0; start < count; start += PUTS_PER_TRANSACTION) {
        const end = Math.min(start + PUTS_PER_TRANSACTION, count);
        store.transact(() => {
          for (let i = start; i < end; i++) store.set(keys[i], stamp(value, ids[i]));
        });
      }
    });
  }

  get(round: number, count: number): number {
    const { ids, keys } = this.#pick(count, 3 * round);
    const { store, shape: { valueBytes } } = this;
    return nsEach(count, () => {
      for (let i = 0; i < count; i++) checkValue(store.get(keys[i]), ids[i], valueBytes);
    });
  }

  read(round: number, count: number): number {
    const { ids, keys } = this.#pick(count, 3 * round + 1);
    const store = this.store;
    return nsEach(count, () => {
      for (let i = 0; i < count; i++) checkEqual("An id", store.readId(keys[i]), ids[i]);
    });
  }

  overwrite(round: number, count: number): number {
    const { ids, keys } = this.#pick(count, 3 * round + 2);
    const store = this.store;
    const value = this.#value;
    value[ROUND_BYTE] = round;
    const ns = nsEach(count, () => {
      for (let i = 0; i < count; i++) store.set(keys[i], stamp(value, ids[i]));
    });
    for (let i = 0; i < count; i += 16) {
      checkEqual("The round of a value", store.get(keys[i])?.[ROUND_BYTE], value[ROUND_BYTE]);
    }
    return ns;
  }

  scan(reverse: boolean): number {
    return this.#visitAll(() => this.store.scan(reverse));
  }

  iterate(): number {
    return this.#visitAll(() => this.store.iterate());
  }

  close(): void | Promise<void> {
    return this.store.close();
  }

  #pick(count: number, seed: number): Batch {
    return batchOf(this.shape, this.shape.pick(this.shape.entries, count, seed));
  }

  #visitAll(visit: () => Seen): number {
    const { entries } = this.shape;
    const passes = Math.ceil(LEAST_SCANNED / entries);
    return nsEach(passes * entries, () => {
      for (let pass = 0; pass < passes; pass++) {
        const { count, sum } = visit();
        checkEqual("The number of entries scanned", count, entries);
        checkEqual("The sum of the ids scanned", sum, entries * (entries - 1) / 2);
      }
    });
  }
}

/** `name` is that of a file here which exports `open`. No other store's code is loaded. */
export async function create(name: string, workload: Workload): Promise<Contender> {
  return new Contender(shapeOf(workload), (await import(`./${name}.ts`)).open);
}
