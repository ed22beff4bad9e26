import { isBytes } from "../../../../base/errors/byte_arrays.ts";
import { Buffer } from "node:buffer";
import type { Settings, TierEvent } from "../../options.ts";
import { mayHaveMissed, PartialFailure } from "../../partial_failure.ts";
import type { TierStats } from "../../stats.ts";
import type { Tier, TierChange, TierEntry } from "../../tier.ts";
import { CallTimeouts, TierTimeout } from "./call_timeouts.ts";
import { CircuitBreaker } from "./circuit_breaker.ts";
import type { ExpiryClock } from "../expiry_clock.ts";
import type { Backlog, Invalidations } from "../shared/invalidations.ts";
import type { Key, Write } from "../write.ts";

/** The most changes in one call of a tier. */
export const BATCH_CHANGES = 256;
/** `clear` and `flush` may take this many times as long as other calls. */
const SLOW_CALL_TIMEOUTS = 30;
/** With this many writes that may yet land, a tier gets only deletions. */
const MAX_LATE_WRITES = 8 * BATCH_CHANGES;
const PROBE_KEY = new Uint8Array(0);

/** What a tier needs of its cache. */
export interface TierContext {
  readonly settings: Settings;
  readonly clock: ExpiryClock;
  readonly invalidations: Invalidations;
  /** How long a copy may live in it, for the sake of the tiers below that others write to. */
  readonly maxLifeMs: number;
  isUsable(entry: TierEntry): boolean;
  /** Asks for a call of `write`. */
  wake(): void;
}

function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === "function";
}

/** Whether a call ended with no promise. If it made one, nobody will look at the outcome. */
function hasEnded<T>(result: T | PromiseLike<T>): result is T {
  if (!isThenable(result)) return true;
  result.then(undefined, () => {});
  return false;
}

function tolerateIfPartial(error: unknown): PartialFailure {
  if (error instanceof PartialFailure) return error;
  throw error;
}

/** A tier as a cache uses it: it never throws or hangs, and never gives what it failed to delete. */
export class GuardedTier {
  readonly invalidations: Invalidations;
  readonly #tier: Tier;
  readonly #context: TierContext;
  readonly #timeouts: CallTimeouts;
  readonly #breaker: CircuitBreaker;
  readonly #counts = { hits: 0, misses: 0, errors: 0, writes: 0, bytesWritten: 0, writeMs: 0 };

  constructor(tier: Tier, context: TierContext) {
    this.invalidations = context.invalidations;
    this.#tier = tier;
    this.#context = context;
    this.#timeouts = new CallTimeouts(context.settings.timeoutMs);
    this.#breaker = new CircuitBreaker(context.settings, {
      report: (type, error) => this.report(type, error),
      onRetry: context.wake,
    });
  }

  get isUpToDate(): boolean {
    return this.invalidations.isEmpty && this.invalidations.lateWriteCount === 0;
  }

  /** A key's entry, if it is usable. No promise is made for a tier that makes none. */
  read(key: Key): TierEntry | undefined | Promise<TierEntry | undefined> {
    const { state } = this.#breaker;
    if (state === "set aside" || state === "closed" || this.invalidations.mayBeStale(key.id)) {
      if (state === "ok" && !this.invalidations.isEmpty) this.#context.wake();
      return this.#miss();
    }
    try {
      const found = this.#tier.get(key.bytes);
      if (!isThenable(found)) return this.#accept(found);
      return this.#timeouts.limit(found).then(
        (entry) => this.#accept(entry),
        (error) => this.#missBy(error),
      );
    } catch (error) {
      return this.#missBy(error);
    }
  }

  /** Turns the latest hit into a miss, because its bytes were no value. */
  rejectHit(error: unknown): void {
    this.#counts.hits--;
    this.#miss();
    this.report("error", error);
  }

  /** Catches up on invalidations, and then writes. What may not have landed is invalidated. */
  async write(writes: readonly Write[]): Promise<void> {
    const { state, isCoolingDown } = this.#breaker;
    const hasBacklog = !this.invalidations.isEmpty || this.invalidations.isListed;
    if (writes.length === 0 && state === "ok" && !hasBacklog) return;
    const isResting = isCoolingDown && (state === "set aside" || writes.length === 0);
    let missed = writes;
    const store = async (): Promise<void> => {
      try {
        await this.#store(writes);
        missed = [];
      } catch (error) {
        missed = writes.filter(({ key }) => mayHaveMissed(error, key.bytes));
        throw error;
      }
    };
    if (!isResting) await this.#attempt(store);
    for (const { key } of missed) this.invalidate(key.id, key.bytes);
  }

  /**
   * As `write`, when no promise can be awaited. A tier that reads with no promise, as a file does,
   * gets the changes, and they are read back. False unless they are all seen to have landed.
   */
  writeAtOnce(writes: readonly Write[]): boolean {
    if (writes.length === 0 && this.isUpToDate) return true;
    const backlog = this.invalidations.backlog();
    try {
      if (!hasEnded(this.#tier.get(PROBE_KEY))) return false;
      const isCleared = backlog.clears === 0 || hasEnded(this.#tier.clear());
      this.invalidations.markCleared(backlog);
      const areDeleted = this.#applyAtOnce(backlog.deletions);
      this.invalidations.markDeleted(backlog.deletions);
      const areStored = this.#applyAtOnce(writes.map((write) => this.#changeFor(write)));
      return isCleared && areDeleted && areStored && this.isUpToDate;
    } catch (error) {
      this.report("error", error);
      return false;
    }
  }

  /** Tries even a tier that is set aside: a deletion that is flushed must outlive this process. */
  async flush(): Promise<void> {
    this.invalidations.checkOthers();
    await this.#attempt(() => this.#call(this.#tier.flush?.(), SLOW_CALL_TIMEOUTS));
  }

  /** Has a key deleted, and keeps the other workers off the tier until it is. */
  invalidate(id: number, key: Uint8Array): void {
    this.invalidations.add(id, key);
    this.invalidations.announce();
  }

  report(type: TierEvent["type"], error?: unknown): void {
    if (type === "error") this.#counts.errors++;
    try {
      this.#context.settings.onEvent({ tier: this.#tier.name, type, error });
    } catch (thrown) {
      console.error("A TieredCache's onEvent threw:", thrown);
    }
  }

  stats(): TierStats {
    const { state } = this.#breaker;
    return {
      ...this.#ownFigures(),
      name: this.#tier.name,
      state: state === "closed" ? "set aside" : state,
      ...this.#counts,
      owedDeletes: this.invalidations.count,
    };
  }

  async close(): Promise<void> {
    this.#breaker.close();
    this.#timeouts.close();
    if (!this.isUpToDate) {
      const message = "It was closed before it took every write, and may hold older values.";
      this.report("out of date", new Error(message));
    }
    try {
      await this.#call(this.#tier.close?.(), SLOW_CALL_TIMEOUTS);
    } catch (error) {
      this.report("error", error);
    }
    this.invalidations.close();
  }

  #ownFigures(): object | undefined {
    try {
      return this.#tier.stats?.();
    } catch (error) {
      this.report("error", error);
    }
  }

  #miss(): undefined {
    this.#counts.misses++;
  }

  #missBy(error: unknown): undefined {
    this.#breaker.fail(error);
    return this.#miss();
  }

  #accept(entry: TierEntry | undefined): TierEntry | undefined {
    if (this.#breaker.state === "failing" && this.invalidations.isEmpty) this.#breaker.succeed();
    const isEntry = isBytes(entry?.value);
    if (!isEntry || !this.#context.isUsable(entry)) return this.#miss();
    this.#counts.hits++;
    return entry;
  }

  #changeFor({ key, entry, knownAt }: Write): TierChange {
    if (entry === undefined) return { key: key.bytes };
    const { clock, maxLifeMs } = this.#context;
    const expiresAt = clock.earlier(entry.expiresAt, knownAt + maxLifeMs);
    return { key: key.bytes, entry: { value: entry.value, expiresAt, tag: entry.tag } };
  }

  async #call(result: unknown, timeouts = 1): Promise<void> {
    if (isThenable(result)) await this.#timeouts.limit(result, timeouts);
  }

  /** Runs `body` once the invalidations are made, but for those in a part that is down. */
  async #attempt(body: () => Promise<void>): Promise<void> {
    const start = performance.now();
    // One that is added from here on may be for a change in `body`, so it is made afterwards.
    const backlog = this.invalidations.backlog();
    try {
      // A small call first, so that large ones do not pile up in the client of a silent server.
      if (this.#breaker.state !== "ok") {
        await this.#call(this.#tier.get(PROBE_KEY)).catch(tolerateIfPartial);
      }
      const failure = await this.#catchUp(backlog).catch(tolerateIfPartial);
      await body();
      if (failure instanceof PartialFailure) this.#breaker.fail(failure);
      else this.#breaker.succeed();
    } catch (error) {
      this.#breaker.fail(error);
    } finally {
      this.#counts.writeMs += performance.now() - start;
    }
  }

  async #catchUp(backlog: Backlog): Promise<void> {
    if (backlog.clears > 0) await this.#call(this.#tier.clear(), SLOW_CALL_TIMEOUTS);
    this.invalidations.markCleared(backlog);
    for (let at = 0; at < backlog.deletions.length; at += BATCH_CHANGES) {
      const deletions = backlog.deletions.slice(at, at + BATCH_CHANGES);
      try {
        await this.#call(this.#tier.write(deletions));
      } catch (error) {
        this.invalidations.markDeleted(deletions.filter(({ key }) => !mayHaveMissed(error, key)));
        throw error;
      }
      this.invalidations.markDeleted(deletions);
    }
    this.invalidations.withdraw();
  }

  async #store(writes: readonly Write[]): Promise<void> {
    if (writes.length === 0) return;
    if (this.invalidations.lateWriteCount >= MAX_LATE_WRITES) {
      throw new Error("Too many writes have no answer.");
    }
    const sets = writes.filter(({ entry }) => entry !== undefined);
    const call = this.#tier.write(writes.map((write) => this.#changeFor(write)));
    try {
      await this.#call(call);
    } catch (error) {
      if (error instanceof TierTimeout) this.#trackLateWrites(sets, Promise.resolve(call));
      throw error;
    }
    for (const { key, entry } of sets) {
      this.#counts.writes++;
      this.#counts.bytesWritten += key.bytes.length + entry!.value.length;
    }
  }

  /** A write that timed out may land after its key is deleted. It is deleted again when it ends. */
  #trackLateWrites(sets: readonly Write[], call: Promise<void>): void {
    const keys = sets.map(({ key }) => ({ id: key.id, bytes: key.bytes.slice() }));
    for (const { id } of keys) this.invalidations.beginLateWrite(id);
    const onEnd = (): void => {
      if (this.#breaker.state === "closed") return;
      for (const { id, bytes } of keys) {
        this.invalidate(id, bytes);
        this.invalidations.endLateWrite(id);
      }
      this.#context.wake();
    };
    call.then(onEnd, onEnd);
  }

  #applyAtOnce(changes: readonly TierChange[]): boolean {
    if (changes.length === 0 || hasEnded(this.#tier.write(changes))) return true;
    return changes.every(({ key, entry }) => {
      const found = this.#tier.get(key);
      if (!hasEnded(found)) return false;
      if (found === undefined || entry === undefined) return found === entry;
      return found.expiresAt === entry.expiresAt && Buffer.compare(found.value, entry.value) === 0;
    });
  }
}
