// `fetch`: who loads, who waits, and who gets an old value. Its spec is in spec/loading, and a comment
// such as `// Look` names a step's action there. What must always hold, even if a worker dies:
// - One load of a key is current at most, across all workers, and only that one stores its value.
// - Nothing that a set or a delete has replaced is returned from the cache, or stored again.
// - An expired value is returned only within a window of the caller's, and never by `get`.
import type { Attachment } from "../../record/attachment.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { NO_TICKET } from "../entries/writer.ts";
import { Call, type Source } from "./call.ts";
import { DONE, type Flight, type Outcome } from "./flight.ts";
import { AWAITED_SILENCE_MS, endDroppedLoads, UNAWAITED_SILENCE_MS } from "./heartbeat.ts";
import { Leader } from "./leader.ts";
import type { Loads, OtherLoad } from "./loads.ts";
import type { CheckedFetchOptions } from "./options.ts";
import { mayStall } from "./stalls.ts";

/** A waiter looks again this often, in case a worker died between ending a load and saying so. */
const WAIT_SLICE_MS = 50;
/** One failure may be bad luck. After this many, a waiter queues for no more loads. */
const MOST_FAILURES = 2;
/** The longest that a stale hit keeps its thread running for a refresh. */
const ESCORT_MS = 5000;

/** It may come of a signal that only the loader's own caller knows of. */
function isAbortError(error: unknown): boolean {
  return (error as Error | undefined)?.name === "AbortError";
}

/**
 * After one failure a waiter takes over. After a second, the waiters in that loader's attachment get
 * its error. An error cannot cross to other attachments, so each of those runs one load for all its
 * waiters. A waiter with `staleIfError` takes the old value at the first failure.
 */
export class Fetcher<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #entries: LinkedEntries;
  readonly #loads: Loads<K, V>;
  readonly #leader: Leader<K, V>;

  constructor(attachment: Attachment<K, V>, parts: { entries: LinkedEntries; loads: Loads<K, V> }) {
    this.#attachment = attachment;
    this.#entries = parts.entries;
    this.#loads = parts.loads;
    this.#leader = new Leader(parts.loads);
  }

  async fetch(key: K, source: Source<V>, options: CheckedFetchOptions<V>): Promise<V> {
    options.signal?.throwIfAborted();
    const first = this.#loads.lookFirst(key, options);
    if (first.kind === "live") return first.value;
    const call = new Call(first.key, source, options, this.#attachment.memory.now());
    const result = first.kind === "stale" ? first : await this.#run(call, this.#loadOrWait);
    if (result.kind === "stale") {
      call.isBackground = true;
      // It counts its own failure. What is left is an exception in the midst of that.
      const refresh = this.#run(call, this.#revalidate).catch(() => {});
      if (call.isReplacement && mayStall) await this.#escort(call, refresh);
    } else if (call.isCached) {
      return this.#loads.keptOr(call.key, result.value);
    }
    return result.value;
  }

  /** This worker is likely to stop as the last one did, but not while its task awaits this call. */
  async #escort(call: Call<V>, refresh: Promise<void>): Promise<void> {
    let timer;
    const timeout = new Promise<void>((resolve) => {
      timer = setTimeout(resolve, Math.min(call.options.loadTimeoutMs, ESCORT_MS));
    });
    try {
      await call.unlessAborted(Promise.race([refresh, timeout]), call.options.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  /** If a load cannot be ended, all this owner's loads are given up: none may outlive its call. */
  async #run<R>(call: Call<V>, steps: (this: this, call: Call<V>) => Promise<R>): Promise<R> {
    const { owner } = this.#attachment;
    const compensate = (): void => this.#entries.orphans.flag(owner.slot);
    try {
      return await steps.call(this, call);
    } finally {
      if (call.isHeld) {
        owner.operations.pending = { compensate, next: owner.operations.pending };
        owner.resume();
      }
    }
  }

  /** Refreshes a stale entry, unless another call is doing so, or its refreshes keep failing. */
  async #revalidate(call: Call<V>): Promise<void> {
    const loads = this.#loads;
    const hash = loads.hash(call.key);
    try {
      endDroppedLoads(AWAITED_SILENCE_MS);
      if (loads.hints.isPaused(hash)) return;
      let found = loads.look(call.key, call); // Look
      const isLost = found.kind === "other load" &&
        (loads.dismissIfStalled(call.key, found) || loads.suspect(found));
      if (isLost) found = loads.look(call.key, call);
      if (found.kind === "value" || found.ticket === NO_TICKET) return;
      const { ticket } = found;
      if (found.kind === "own load") {
        loads.hints.noteStart(hash, ticket);
        call.isReplacement = isLost;
        await loads.stalls.watch(this.#leader.lead(call, ticket, { ownsTicket: true }));
      } else if (loads.hints.takeOverdue(hash, ticket, call.options.loadTimeoutMs)) {
        await this.#leader.loadAlone(call, ticket);
      }
    } catch {
      loads.countRefreshFailure();
    }
  }

  /** The result is "stale" if the key is still to be refreshed. */
  async #loadOrWait(call: Call<V>): Promise<{ kind: string; value: V }> {
    const loads = this.#loads;
    const leader = this.#leader;
    let failures = 0;
    let mayWait = true;
    /** The load in another attachment that this call last waited for. */
    let awaited = NO_TICKET;
    endDroppedLoads(UNAWAITED_SILENCE_MS);
    while (true) {
      const old = this.#oldValue(call, awaited);
      if (old !== undefined) return old;
      const found = loads.look(call.key, call);
      if (found.kind === "value") return found;
      const { ticket } = found;
      if (found.kind === "own load") return await leader.lead(call, ticket, { ownsTicket: true });
      if (loads.dismissIfStalled(call.key, found)) continue;
      if (!mayWait || this.#leftMs(call) <= 0) return await leader.loadAlone(call, ticket);
      const hasEnded = awaited !== NO_TICKET && awaited !== ticket;
      if (hasEnded && !loads.hints.wasCancelled(awaited)) failures++;
      if (hasEnded && loads.hints.wasUncached(awaited)) failures = MOST_FAILURES;

      const flight = leader.flightOf(ticket);
      awaited = flight === undefined ? ticket : NO_TICKET;
      if (flight === undefined) {
        if (failures >= MOST_FAILURES) {
          return await leader.lead(call, ticket, { ownsTicket: false });
        }
        await this.#waitElsewhere(call, found);
        continue;
      }

      flight.checkNotInLoader();
      const outcome = await this.#waitHere(call, ticket, flight);
      if (outcome.kind === "value") return outcome;
      if (outcome.kind === "done") continue;
      const fallback = loads.readWithin(call.key, call.options.staleIfError);
      if (fallback !== undefined) return { kind: "value", value: fallback.value };
      failures++;
      if (failures < MOST_FAILURES) continue;
      if (!isAbortError(outcome.error)) throw outcome.error;
      mayWait = false;
    }
  }

  /** What a waiter need wait no longer for: its load has failed, or a tier had a stale value. */
  #oldValue(call: Call<V>, awaited: number): { kind: "stale" | "value"; value: V } | undefined {
    const loads = this.#loads;
    if (call.awaited === NO_TICKET) return undefined;
    const hasFailed = awaited !== NO_TICKET && loads.hints.hasFailed(awaited);
    const fallback = hasFailed ? loads.readWithin(call.key, call.options.staleIfError) : undefined;
    if (fallback !== undefined) return { kind: "value", value: fallback.value };
    if (call.isRefresh || call.source.tiers === undefined) return undefined;
    const stale = loads.readWithin(call.key, call.options.staleWhileRevalidate);
    return stale === undefined ? undefined : { kind: "stale", value: stale.value };
  }

  /** Until the key has a value, the flight has ended or been overtaken, or the time is up. */
  async #waitHere(call: Call<V>, ticket: number, flight: Flight<V>): Promise<Outcome<V>> {
    const loads = this.#loads;
    while (true) {
      const waiting = flight.wait(this.#sliceMs(call), () => loads.read(call.key, call));
      const found = await call.unlessAborted(waiting);
      if (found !== undefined) return { kind: "value", value: found.value };
      endDroppedLoads(AWAITED_SILENCE_MS);
      if (flight.outcome !== undefined) return flight.outcome;
      const isOvertaken = flight.ownsTicket && !loads.isCurrent(call.key, ticket);
      if (isOvertaken || this.#leftMs(call) <= 0) return DONE;
    }
  }

  async #waitElsewhere(call: Call<V>, load: OtherLoad): Promise<void> {
    await call.unlessAborted(this.#loads.sleepOn(load, this.#sliceMs(call)));
    endDroppedLoads(AWAITED_SILENCE_MS);
  }

  #leftMs(call: Call<V>): number {
    return call.deadlineMs - this.#attachment.memory.now();
  }

  #sliceMs(call: Call<V>): number {
    return Math.max(Math.min(this.#leftMs(call), WAIT_SLICE_MS), 0);
  }
}
