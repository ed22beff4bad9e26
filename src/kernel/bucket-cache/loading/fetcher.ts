import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { NO_TICKET } from "../entries/writer.ts";
import { copyKey } from "../index/padded_key.ts";
import type { KeyOperations } from "../key_operations.ts";
import { type CheckedFetchOptions, checkFetchOptions, type FetchOptions } from "../options.ts";
import { Flight, type Outcome } from "./flight.ts";
import {
  AWAITED_SILENCE_MS,
  endDroppedLoads,
  startHeartbeat,
  UNAWAITED_SILENCE_MS,
} from "./heartbeat.ts";
import type { Claim, Loads, OtherLoad } from "./loads.ts";

/** A waiter looks again this often, in case a worker died between ending a load and saying so. */
const WAIT_SLICE_MS = 50;
/** One failure may be bad luck. After this many, a waiter queues for no more loads. */
const MOST_FAILURES = 2;
const DONE = { kind: "done" } as const;

/** Runs a user's loader. `isCurrent` is false once a change to the key has won over the load. */
export type Load<V> = (isCurrent: () => boolean) => V | PromiseLike<V>;

/** Who puts a loaded value into the cache. */
export type StoredBy = "fetch" | "loader";

/** One fetch that has missed. */
interface Call<V> extends Claim {
  readonly key: Scratch;
  readonly load: Load<V>;
  readonly options: CheckedFetchOptions;
  readonly storedBy: StoredBy;
  readonly deadlineMs: number;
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

/** It may come of a signal that only the loader's own caller knows of. */
function isAbortError(error: unknown): boolean {
  return (error as Error | undefined)?.name === "AbortError";
}

/**
 * The asynchronous part of `fetch`: who loads, who waits, and who hears of a failure. After one
 * failure a waiter takes over. After a second, the waiters in that loader's attachment get its error.
 * An error cannot cross to other attachments, so each of those runs one load for all its waiters.
 */
export class Fetcher<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #entries: LinkedEntries;
  readonly #keyOperations: KeyOperations<K, V>;
  readonly #loads: Loads<K, V>;
  /** By ticket. */
  readonly #flights = new Map<number, Flight<V>>();

  constructor(
    attachment: Attachment<K, V>,
    parts: { entries: LinkedEntries; keyOperations: KeyOperations<K, V>; loads: Loads<K, V> },
  ) {
    this.#attachment = attachment;
    this.#entries = parts.entries;
    this.#keyOperations = parts.keyOperations;
    this.#loads = parts.loads;
  }

  async fetch(
    key: K,
    load: Load<V>,
    given: FetchOptions | undefined,
    storedBy: StoredBy,
  ): Promise<V> {
    const options = checkFetchOptions(given);
    const { memory, owner } = this.#attachment;
    options.signal?.throwIfAborted();
    // The key is encoded once, since an object may change while this waits.
    const first = this.#attachment.within((frame) => {
      const bytes = this.#attachment.encodeKey(key, frame);
      const ref = this.#keyOperations.enterAndUse(bytes);
      return ref === 0 ? copyKey(bytes) : { value: this.#keyOperations.leaveWithValue(ref, frame) };
    });
    if (!(first instanceof Scratch)) return first.value;
    const deadlineMs = memory.now() + options.loadTimeoutMs;
    const call: Call<V> = { key: first, load, options, storedBy, deadlineMs, isHeld: false };
    // If a load cannot be ended, all this owner's loads are given up: none may outlive its fetch.
    const compensate = (): void => this.#entries.orphans.flag(owner.slot);
    try {
      return await this.#loadOrWait(call);
    } finally {
      if (call.isHeld) {
        owner.operations.pending = { compensate, next: owner.operations.pending };
        owner.resume();
      }
    }
  }

  async #loadOrWait(call: Call<V>): Promise<V> {
    const loads = this.#loads;
    let failures = 0;
    let mayWait = true;
    /** The load in another attachment that this call last waited for. */
    let awaited = NO_TICKET;
    endDroppedLoads(UNAWAITED_SILENCE_MS);
    while (true) {
      const found = loads.look(call.key, call);
      if (found.kind === "value") return found.value;
      const { ticket } = found;
      if (found.kind === "own load") return await this.#lead(call, ticket, { ownsTicket: true });
      if (!mayWait || this.#leftMs(call) <= 0) return await this.#loadAlone(call, ticket);
      if (awaited !== NO_TICKET && awaited !== ticket && !loads.wasCancelled(awaited)) failures++;

      const flight = this.#flights.get(ticket);
      awaited = flight === undefined ? ticket : NO_TICKET;
      if (flight === undefined) {
        if (failures >= MOST_FAILURES) return await this.#lead(call, ticket, { ownsTicket: false });
        await this.#waitElsewhere(call, found);
        continue;
      }

      flight.checkNotInLoader();
      const outcome = await this.#waitHere(call, ticket, flight);
      if ("value" in outcome) return outcome.value;
      if (outcome.kind === "done") continue;
      failures++;
      if (failures < MOST_FAILURES) continue;
      if (!isAbortError(outcome.error)) throw outcome.error;
      mayWait = false;
    }
  }

  /** Loads for this call, and for those in this attachment that come to wait for it. */
  async #lead(call: Call<V>, ticket: number, role: { ownsTicket: boolean }): Promise<V> {
    const flight = new Flight<V>(role);
    const cancel = (): void => {
      if (flight.ownsTicket) this.#loads.markCancelled(ticket);
      this.#end(call, ticket, flight, DONE);
    };
    const stopHeartbeat = startHeartbeat(cancel);
    if (ticket !== NO_TICKET) this.#flights.set(ticket, flight);
    try {
      const loading = this.#callLoader(call, ticket);
      flight.isInLoader = false;
      const value = await loading;
      const outcome = this.#store(call, ticket, value);
      this.#end(call, ticket, flight, outcome);
      return value;
    } catch (error) {
      if (call.options.signal?.aborted) cancel();
      else this.#end(call, ticket, flight, { kind: "failed", error });
      throw error;
    } finally {
      stopHeartbeat();
    }
  }

  /** Loads for this call only, under another's ticket, so that the first to finish is cached. */
  async #loadAlone(call: Call<V>, ticket: number): Promise<V> {
    const value = await this.#callLoader(call, ticket);
    this.#store(call, ticket, value);
    return value;
  }

  #callLoader({ key, load, options }: Call<V>, ticket: number): Promise<V> {
    const loading = load(() => this.#loads.isCurrent(key, ticket));
    return unlessAborted(Promise.resolve(loading), options.signal);
  }

  #store({ key, options, storedBy }: Call<V>, ticket: number, value: V): Outcome<V> {
    if (!this.#loads.isCurrent(key, ticket)) return DONE;
    const isStored = storedBy === "fetch" && this.#loads.finish(key, ticket, value, options);
    return isStored ? DONE : { kind: "uncached", value };
  }

  #end(call: Call<V>, ticket: number, flight: Flight<V>, outcome: Outcome<V>): void {
    if (this.#flights.get(ticket) === flight) this.#flights.delete(ticket);
    flight.end(outcome);
    if (!flight.ownsTicket) return;
    try {
      this.#loads.abandon(call.key, ticket);
      call.isHeld = false;
    } catch {
      // The fetch has its own outcome to report, and gives up a claim that is still held.
    }
  }

  /** Until the key has a value, the flight has ended or been overtaken, or the time is up. */
  async #waitHere(
    call: Call<V>,
    ticket: number,
    flight: Flight<V>,
  ): Promise<Outcome<V> | { value: V }> {
    const loads = this.#loads;
    while (true) {
      const waiting = flight.wait(this.#sliceMs(call), () => loads.read(call.key));
      const found = await unlessAborted(waiting, call.options.signal);
      if (found !== undefined) return found;
      endDroppedLoads(AWAITED_SILENCE_MS);
      if (flight.outcome !== undefined) return flight.outcome;
      const isOvertaken = flight.ownsTicket && !loads.isCurrent(call.key, ticket);
      if (isOvertaken || this.#leftMs(call) <= 0) return DONE;
    }
  }

  async #waitElsewhere(call: Call<V>, load: OtherLoad): Promise<void> {
    await unlessAborted(this.#loads.sleepOn(load, this.#sliceMs(call)), call.options.signal);
    endDroppedLoads(AWAITED_SILENCE_MS);
  }

  #leftMs(call: Call<V>): number {
    return call.deadlineMs - this.#attachment.memory.now();
  }

  #sliceMs(call: Call<V>): number {
    return Math.max(Math.min(this.#leftMs(call), WAIT_SLICE_MS), 0);
  }
}
