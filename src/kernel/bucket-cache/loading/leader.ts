import { NO_TICKET } from "../entries/writer.ts";
import type { Call } from "./call.ts";
import { DONE, Flight, type Outcome } from "./flight.ts";
import { startHeartbeat } from "./heartbeat.ts";
import type { Loads } from "./loads.ts";
import { entryOptionsFor } from "./options.ts";

/** A value for the caller. It is "stale" if a tier had that, and the key is still to be refreshed. */
interface Result<V> {
  readonly kind: "loaded" | "value" | "stale";
  readonly value: V;
}

/** Runs the loads of one attachment, stores their values, and tells their waiters. */
export class Leader<K, V> {
  readonly #loads: Loads<K, V>;
  /** By ticket. */
  readonly #flights = new Map<number, Flight<V>>();

  constructor(loads: Loads<K, V>) {
    this.#loads = loads;
  }

  flightOf(ticket: number): Flight<V> | undefined {
    return this.#flights.get(ticket);
  }

  /** Loads for this call, and for those in this attachment that come to wait for it. */
  async lead(call: Call<V>, ticket: number, role: { ownsTicket: boolean }): Promise<Result<V>> {
    const { hints, stalls } = this.#loads;
    stalls.beatIfWatching();
    const flight = new Flight<V>(role);
    const cancel = (): void => {
      if (flight.ownsTicket) hints.markCancelled(ticket);
      this.#end(call, ticket, flight, DONE);
    };
    const stopHeartbeat = startHeartbeat(cancel);
    if (ticket !== NO_TICKET) this.#flights.set(ticket, flight);
    let result: Result<V> | undefined;
    try {
      const loading = call.unlessAborted(this.#obtain(call));
      flight.isInLoader = false;
      result = await loading;
      if (result.kind === "stale") {
        cancel();
        return result;
      }
      const storing = this.#store(call, ticket, result);
      // Not an `await` for memory alone: waiters must read the value before another can evict it.
      const outcome = storing instanceof Promise ? await call.unlessAborted(storing) : storing;
      // Of the loads that share a ticket, the first to finish ends it. The others' waiters are served too.
      const shared = { kind: "value", value: result.value } as const;
      this.#end(call, ticket, flight, flight.ownsTicket ? outcome : shared);
      return result;
    } catch (error) {
      if (call.signal?.aborted) cancel();
      else this.#fail(call, ticket, flight, error);
      // A value that cannot be stored is the program's fault, which no old value should hide.
      if (result !== undefined) throw error;
      return this.#fallBack(call, error);
    } finally {
      stopHeartbeat();
    }
  }

  /** Loads for this call only, under another's ticket, so that the first to finish is cached. */
  async loadAlone(call: Call<V>, ticket: number): Promise<Result<V>> {
    let result: Result<V>;
    try {
      result = await call.unlessAborted(this.#obtain(call));
    } catch (error) {
      return this.#fallBack(call, error);
    }
    await call.unlessAborted(Promise.resolve(this.#store(call, ticket, result)));
    return result;
  }

  /** From a tier, or else from the loader. */
  async #obtain(call: Call<V>): Promise<Result<V>> {
    const { key, source, options: { staleWhileRevalidate, staleIfError } } = call;
    // A refresh wants what the tiers have only in case it fails.
    if (source.tiers !== undefined && (!call.isRefresh || staleIfError > 0)) {
      const hasWindow = staleWhileRevalidate > 0 || staleIfError > 0;
      const copiesStale = hasWindow && !this.#loads.hasEntry(key);
      const value = await source.tiers.read({ copiesStale });
      if (value !== undefined && !call.isRefresh) return { kind: "value", value };
      const takesStale = copiesStale && !call.isRefresh && !call.isBackground;
      const stale = takesStale ? this.#loads.readWithin(key, staleWhileRevalidate) : undefined;
      if (stale !== undefined) return { kind: "stale", value: stale.value };
      call.signal?.throwIfAborted();
    }
    return { kind: "loaded", value: await source.load(call.signal) };
  }

  /** Returns what to tell the waiters. */
  #store(call: Call<V>, ticket: number, result: Result<V>): Outcome<V> | Promise<Outcome<V>> {
    const loads = this.#loads;
    const { key, source: { tiers } } = call;
    const { value } = result;
    const isCurrent = (): boolean => loads.isCurrent(key, ticket);
    const shareIfCurrent = (): Outcome<V> => isCurrent() ? { kind: "value", value } : DONE;
    if (result.kind !== "loaded") {
      call.isCached = true;
      return shareIfCurrent();
    }
    const options = entryOptionsFor(value, call.options);
    const shared = shareIfCurrent();
    if (tiers !== undefined) {
      call.isCached = shared !== DONE && options !== undefined;
      const finish = (): Outcome<V> => {
        if (options !== undefined) return this.#succeed(call, shareIfCurrent());
        if (isCurrent()) loads.finishUncached(key, ticket);
        return this.#succeed(call, shared);
      };
      const writing = tiers.write(value, options, isCurrent);
      return writing === undefined ? finish() : writing.then(finish);
    }
    if (shared === DONE) return DONE;
    if (options === undefined) loads.finishUncached(key, ticket);
    call.isCached = options !== undefined && loads.finish(key, ticket, value, options);
    return this.#succeed(call, call.isCached ? DONE : shared);
  }

  #succeed(call: Call<V>, outcome: Outcome<V>): Outcome<V> {
    this.#loads.hints.noteSuccess(this.#loads.hash(call.key));
    return outcome;
  }

  /** The hints come first: once the load has ended, the next may begin. */
  #fail(call: Call<V>, ticket: number, flight: Flight<V>, error: unknown): void {
    const { hints } = this.#loads;
    try {
      if (flight.ownsTicket && ticket !== NO_TICKET) hints.markFailed(ticket);
      if (call.isBackground) hints.noteFailure(this.#loads.hash(call.key));
    } finally {
      this.#end(call, ticket, flight, { kind: "failed", error });
    }
  }

  /** The old value that `staleIfError` allows, or else the error. */
  #fallBack(call: Call<V>, error: unknown): Result<V> {
    if (call.isBackground || call.signal?.aborted) throw error;
    const old = this.#loads.readWithin(call.key, call.options.staleIfError);
    if (old === undefined) throw error;
    this.#loads.countRefreshFailure();
    return { kind: "value", value: old.value };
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
}
