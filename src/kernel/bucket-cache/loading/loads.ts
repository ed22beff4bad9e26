import { wrongType } from "../../../base/errors/arguments.ts";
import { ReentrancyError } from "../../../base/errors/errors.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Contents } from "../entries/entry_table.ts";
import { isLoad, loaderOf, LOADING, ticketOf } from "../entries/entry.ts";
import { copyKey } from "../index/padded_key.ts";
import { checkFetchOptions, type FetchOptions } from "../options.ts";
import type { Points } from "../key_operations.ts";
import { TAKEN, type Writer } from "../entries/writer.ts";

/** A waiter looks again this often, in case a worker died between ending a load and saying so. */
const WAIT_SLICE_MS = 50;

/** What a look at a key found. A load with the ticket 0 has no record, and is never cached. */
export type Found<V> =
  | { readonly kind: "value"; readonly value: V }
  | { readonly kind: "own load"; readonly ticket: number }
  | { readonly kind: "other load"; readonly ticket: number; readonly ref: number };

/** Runs a user's loader. `isCurrent` is false once a change to the key has won over the load. */
export type Load<V> = (isCurrent: () => boolean) => V | PromiseLike<V>;

/** A load that this attachment began. */
interface Flight<V> {
  readonly wakers: Set<() => void>;
  isInLoader: boolean;
  /** Set if the cache would not take the value, so that those who waited here still get it. */
  uncached?: { value: V };
}

/** Whether a fetch may have a load in the table that it has yet to end. */
interface Claim {
  isHeld: boolean;
}

/** As `promise`, unless the signal aborts first. */
function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    promise.finally(() => signal.removeEventListener("abort", abort)).then(resolve, reject);
  });
}

/**
 * `fetch`. A load in flight is a record in the key's place, with a ticket. A set or a delete replaces
 * it like any other, and the loaded value is stored only over that same ticket. Between its
 * synchronous steps (`look`, `finish`, `abandon`), a fetch holds nothing else.
 */
export class Loads<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #contents: Contents;
  readonly #writer: Writer;
  readonly #points: Points<K, V>;
  readonly #flights = new Map<number, Flight<V>>();

  constructor(
    attachment: Attachment<K, V>,
    contents: Contents,
    writer: Writer,
    points: Points<K, V>,
  ) {
    this.#attachment = attachment;
    this.#contents = contents;
    this.#writer = writer;
    this.#points = points;
  }

  /** Unless it `stores`, the loader must do that itself. */
  async fetch(key: K, load: Load<V>, given: FetchOptions | undefined, stores: boolean): Promise<V> {
    const options = checkFetchOptions(given);
    const { signal } = options;
    const { owner } = this.#attachment;
    signal?.throwIfAborted();
    // The key is encoded once, since an object may change while this waits.
    const first = this.#attachment.within((frame) => {
      const bytes = this.#attachment.encodeKey(key, frame);
      const ref = this.#points.enterAndUse(bytes);
      return ref === 0 ? copyKey(bytes) : { value: this.#points.leaveWithValue(ref, frame) };
    });
    if (!(first instanceof Scratch)) return first.value;
    const claim: Claim = { isHeld: false };
    // If a load cannot be ended, all this owner's loads are given up: none may outlive its fetch.
    const compensate = (): void => this.#contents.orphan(owner.slot);
    try {
      return await this.#loadOrWait(first, claim, load, options, stores);
    } finally {
      if (claim.isHeld) {
        owner.operations.pending = { compensate, next: owner.operations.pending };
        owner.resume();
      }
    }
  }

  async #loadOrWait(
    first: Scratch,
    claim: Claim,
    load: Load<V>,
    options: FetchOptions & { loadTimeoutMs: number },
    stores: boolean,
  ): Promise<V> {
    const { memory } = this.#attachment;
    const { signal } = options;
    for (const deadline = memory.now() + options.loadTimeoutMs;;) {
      const found = this.look(first, claim);
      if (found.kind === "value") return found.value;
      const flight = this.#flights.get(found.ticket);
      const leftMs = deadline - memory.now();
      if (found.kind === "own load" || leftMs <= 0) {
        return await this.#run(first, claim, found, load, options, stores);
      }
      const waiting = this.#wait(first, found.ref, flight, Math.min(leftMs, WAIT_SLICE_MS));
      const loaded = await unlessAborted(waiting, signal) ?? flight?.uncached;
      if (loaded !== undefined) return loaded.value;
    }
  }

  /** Finds a key's value or its load, or else begins one. */
  look(key: Scratch, claim: Claim = { isHeld: false }): Found<V> {
    const { memory, cells } = this.#attachment;
    const points = this.#points;
    return this.#attachment.within((frame): Found<V> => {
      // A round is lost only to a worker that has set the key, or begun its load.
      while (true) {
        const ref = points.enterAndFind(key);
        if (points.isServed(ref)) {
          this.#contents.policy.touch(ref);
          return { kind: "value", value: points.leaveWithValue(ref, frame) };
        }
        const isLoading = ref !== 0 && isLoad(memory, ref) &&
          !this.#contents.isOrphaned(loaderOf(memory, ref));
        const running = isLoading ? ticketOf(memory, ref) : 0;
        cells.epochs.leave();
        if (isLoading) return { kind: "other load", ticket: running, ref };
        const ticket = this.#beginLoad(key, claim);
        if (ticket !== TAKEN) return { kind: "own load", ticket };
      }
    });
  }

  /** Stores a loaded value, unless its load has been overtaken. True if it did. */
  finish(key: Scratch, ticket: number, value: V, options: FetchOptions): boolean {
    return this.#attachment.within((frame) =>
      this.#points.put(key, this.#attachment.encodeValue(value, frame), options, ticket)
    );
  }

  /** Ends a load with no value, so that a waiter takes over. */
  abandon(key: Scratch, ticket: number): void {
    if (this.isCurrent(key, ticket)) {
      this.#attachment.within(() => this.#points.remove(key, ticket));
    }
  }

  isCurrent(key: Scratch, ticket: number): boolean {
    if (ticket === 0 || !this.#attachment.owner.isOpen) return false;
    return this.#attachment.within(() => {
      const ref = this.#points.enterAndFind(key);
      const isCurrent = ref !== 0 && ticketOf(this.#attachment.memory, ref) === ticket;
      this.#attachment.cells.epochs.leave();
      return isCurrent;
    });
  }

  #beginLoad(key: Scratch, claim: Claim): number | typeof TAKEN {
    const { journal } = this.#attachment.owner;
    const commitsBefore = journal.commits;
    try {
      const ticket = this.#writer.beginLoad(key, this.#points.hash(key));
      claim.isHeld = ticket !== TAKEN && ticket !== 0;
      return ticket;
    } catch (error) {
      claim.isHeld = journal.commits !== commitsBefore;
      throw error;
    }
  }

  /** A waiter whose time is up loads under the same ticket, so the first to finish is cached. */
  async #run(
    key: Scratch,
    claim: Claim,
    { kind, ticket }: Found<V> & { ticket: number },
    load: Load<V>,
    options: FetchOptions,
    stores: boolean,
  ): Promise<V> {
    const flight: Flight<V> = { wakers: new Set(), isInLoader: true };
    const isOwn = kind === "own load";
    if (isOwn && ticket !== 0) this.#flights.set(ticket, flight);
    try {
      const loading = Promise.resolve(load(() => this.isCurrent(key, ticket)));
      flight.isInLoader = false;
      const value = await unlessAborted(loading, options.signal);
      if (!this.isCurrent(key, ticket)) return value;
      if (!stores || !this.finish(key, ticket, value, options)) flight.uncached = { value };
      return value;
    } finally {
      if (isOwn) {
        this.#flights.delete(ticket);
        for (const wake of flight.wakers) wake();
        this.#release(key, ticket, claim);
      }
    }
  }

  #release(key: Scratch, ticket: number, claim: Claim): void {
    try {
      this.abandon(key, ticket);
      claim.isHeld = false;
    } catch {
      // The fetch has its own outcome to report, and gives up a claim that is still held.
    }
  }

  /**
   * Until the load may have ended. Its record may even be reused: that only makes it a full wait.
   * A waiter in the loader's attachment reads as it is woken, before another load can evict the value.
   */
  #wait(
    key: Scratch,
    ref: number,
    flight: Flight<V> | undefined,
    timeoutMs: number,
  ): Promise<{ value: V } | undefined> {
    if (flight === undefined) {
      return this.#attachment.memory.sleepAsync(2 * ref, LOADING, timeoutMs).then(() => undefined);
    }
    if (flight.isInLoader) {
      throw new ReentrancyError(
        "Cannot fetch a key inside its own loader, which it would wait for.",
      );
    }
    return new Promise((resolve, reject) => {
      const wake = (): void => {
        clearTimeout(timer);
        flight.wakers.delete(wake);
        try {
          resolve(this.#read(key));
        } catch (error) {
          reject(error);
        }
      };
      const timer = setTimeout(wake, timeoutMs);
      flight.wakers.add(wake);
    });
  }

  /** As `get`, but it counts no hit or miss: the fetch has had its miss. */
  #read(key: Scratch): { value: V } | undefined {
    const points = this.#points;
    return this.#attachment.within((frame) => {
      const ref = points.enterAndFind(key);
      if (!points.isServed(ref)) return void this.#attachment.cells.epochs.leave();
      this.#contents.policy.touch(ref);
      return { value: points.leaveWithValue(ref, frame) };
    });
  }
}

export function checkLoader(loader: unknown): void {
  if (typeof loader !== "function") throw wrongType("The loader", "a function", loader);
}
