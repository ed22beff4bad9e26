// Times one cache, in its own process. Each call builds its key, and each set its value, in the time.
import { nsEach } from "../harness/timing.ts";
import { checkEqual, keyOf, uniform } from "../harness/workload.ts";
import { type Store, VALUES, type Values, type Workload } from "./store.ts";

const SETS_PER_TRANSACTION = 1000;

/** Of single calls, in nanoseconds. */
export interface Latency {
  readonly tail: number;
  readonly longest: number;
}

export class Contender {
  readonly #store: Store;
  readonly #entries: number;
  readonly #values: Values;
  /** The first id that has never been set. */
  #next = 0;

  constructor(store: Store, { entries, values }: Workload) {
    this.#store = store;
    this.#entries = entries;
    this.#values = VALUES[values];
  }

  fill(): void {
    const { transact = (body) => body() } = this.#store;
    while (this.#next < this.#entries) {
      transact(() => this.#setNew(Math.min(SETS_PER_TRANSACTION, this.#entries - this.#next)));
    }
    checkEqual("The size", this.#store.size(), this.#entries);
  }

  /** Each is a hit, so it must come before any `set`. */
  get(round: number, count: number): number {
    const ids = uniform(this.#entries, count, round);
    const store = this.#store;
    const { check } = this.#values;
    return nsEach(count, () => {
      for (let i = 0; i < count; i++) check(store.get(keyOf(ids[i])), ids[i]);
    });
  }

  /** Each is of a new key, and so evicts. */
  set(count: number): number {
    const ns = nsEach(count, () => this.#setNew(count));
    const last = this.#next - 1;
    this.#values.check(this.#store.get(keyOf(last)), last);
    checkEqual("The size", this.#store.size(), this.#entries);
    return ns;
  }

  /** Times each of many calls, which by turns set a new key and get one of the latest. */
  latency(count: number): Latency {
    const store = this.#store;
    const { make, check } = this.#values;
    const times = new Float64Array(count);
    const ages = uniform(this.#entries, count, 0);
    for (let i = 0, before = performance.now(); i < count; i++) {
      if (i % 2 === 0) {
        this.#setOne(make);
      } else {
        const id = this.#next - 1 - ages[i];
        const value = store.get(keyOf(id));
        if (value !== undefined) check(value, id);
      }
      const after = performance.now();
      times[i] = 1e6 * (after - before);
      before = after;
    }
    times.sort();
    return { tail: times[Math.floor(0.999 * count)], longest: times[count - 1] };
  }

  /** The nanoseconds that a full collection stops the thread for. */
  collect(): number {
    return nsEach(1, (globalThis as unknown as { gc(): void }).gc);
  }

  close(): void | Promise<void> {
    return this.#store.close?.();
  }

  #setNew(count: number): void {
    const { make } = this.#values;
    for (let i = 0; i < count; i++) this.#setOne(make);
  }

  #setOne(make: Values["make"]): void {
    this.#store.set(keyOf(this.#next), make(this.#next++));
  }
}

/** `name` is that of a file here which exports `open`. No other cache's code is loaded. */
export async function create(name: string, workload: Workload): Promise<Contender> {
  const contender = new Contender((await import(`./${name}.ts`)).open(workload), workload);
  contender.fill();
  return contender;
}
