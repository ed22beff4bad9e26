import { clearTimeout, setTimeout } from "node:timers";
import type { Settings, TierEvent } from "../options.ts";
import type { TierStats } from "../stats.ts";
import type { Tier, TierChange, TierEntry } from "../tier.ts";
import type { Debts } from "./invalidations.ts";
import { MAX_TIMER_MS, TierTimeout, Watchdog } from "./call_timeouts.ts";

/** The most changes in one call of a tier. */
export const BATCH_CHANGES = 256;
/** `clear` and `flush` may take this many times as long as other calls. */
const SLOW_CALL_TIMEOUTS = 30;
/** With this many writes that may yet land, a tier gets only deletions. */
const MAX_STRAYS = 8 * BATCH_CHANGES;
const PROBE_KEY = new Uint8Array(0);

/** A change, with the number that stands for its key. */
export interface Change extends TierChange {
  readonly id: number;
}

function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === "function";
}

/** A tier as a cache uses it: it never throws or hangs, and never gives what it failed to delete. */
export class Level {
  readonly debts: Debts;
  /** How long a copy may live here, for the sake of the tiers below that others write to. */
  readonly maxLifeMs: number;
  readonly #tier: Tier;
  readonly #settings: Settings;
  readonly #watchdog: Watchdog;
  /** Asks for a call of `write`. */
  readonly #wake: () => void;
  readonly #counts = { hits: 0, misses: 0, errors: 0, writes: 0, bytesWritten: 0, writeMs: 0 };
  #state: TierStats["state"] | "closed" = "ok";
  #failingSince = 0;
  /** Set while it is too soon to try a failing tier again. */
  #retryTimer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(tier: Tier, maxLifeMs: number, debts: Debts, settings: Settings, wake: () => void) {
    this.debts = debts;
    this.maxLifeMs = maxLifeMs;
    this.#tier = tier;
    this.#settings = settings;
    this.#watchdog = new Watchdog(settings.timeoutMs);
    this.#wake = wake;
  }

  /** A key's entry, if it is alive and `isUsable`. No promise is made for a tier that makes none. */
  read(
    key: Uint8Array,
    id: number,
    isUsable: (entry: TierEntry) => boolean,
  ): TierEntry | undefined | Promise<TierEntry | undefined> {
    if (this.#state === "set aside" || this.#state === "closed" || this.debts.covers(id)) {
      if (this.#state === "ok" && !this.debts.isEmpty) this.#wake();
      return this.#miss();
    }
    try {
      const found = this.#tier.get(key);
      if (!isThenable(found)) return this.#judge(found, isUsable);
      return this.#watchdog.limit(found).then(
        (entry) => this.#judge(entry, isUsable),
        (error) => this.#missBy(error),
      );
    } catch (error) {
      return this.#missBy(error);
    }
  }

  /** Turns the latest hit into a miss, because its bytes were no value. */
  disown(error: unknown): void {
    this.#counts.hits--;
    this.#miss();
    this.report("error", error);
  }

  /** Pays the debts, and writes the changes. Those that may not have been written become debts. */
  async write(changes: readonly Change[]): Promise<void> {
    if (changes.length === 0 && this.#state === "ok" && this.debts.isEmpty) return;
    const isResting = this.#retryTimer !== undefined &&
      (this.#state === "set aside" || changes.length === 0);
    if (!isResting && await this.#attempt(() => this.#store(changes))) return;
    for (const { id, key } of changes) this.owe(id, key);
  }

  /** Tries even a tier that is set aside: a deletion that is flushed must outlive this process. */
  async flush(): Promise<void> {
    this.debts.othersOwe();
    await this.#attempt(() => this.#call(this.#tier.flush?.(), SLOW_CALL_TIMEOUTS));
  }

  /** Owes a deletion that the other workers must know of. */
  owe(id: number, key: Uint8Array): void {
    this.debts.owe(id, key);
    this.debts.declare();
  }

  report(type: TierEvent["type"], error?: unknown): void {
    if (type === "error") this.#counts.errors++;
    try {
      this.#settings.onEvent({ tier: this.#tier.name, type, error });
    } catch (thrown) {
      console.error("A TieredCache's onEvent threw:", thrown);
    }
  }

  stats(): TierStats {
    const state = this.#state === "closed" ? "set aside" : this.#state;
    const { name } = this.#tier;
    return { ...this.#ownFigures(), name, state, ...this.#counts, owedDeletes: this.debts.count };
  }

  async close(): Promise<void> {
    this.#state = "closed";
    clearTimeout(this.#retryTimer);
    if (!this.debts.isEmpty || this.debts.strayCount > 0) {
      const message = "It was closed before it took every write, and may hold older values.";
      this.report("out of date", new Error(message));
    }
    this.debts.bequeath();
    this.#watchdog.close();
    try {
      await this.#call(this.#tier.close?.(), SLOW_CALL_TIMEOUTS);
    } catch (error) {
      this.report("error", error);
    }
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
    this.#fail(error);
    return this.#miss();
  }

  #judge(
    entry: TierEntry | undefined,
    isUsable: (entry: TierEntry) => boolean,
  ): TierEntry | undefined {
    if (this.#state === "failing" && this.debts.isEmpty) this.#recover();
    if (!(entry?.value instanceof Uint8Array) || !isUsable(entry)) return this.#miss();
    this.#counts.hits++;
    return entry;
  }

  async #call(result: unknown, timeouts = 1): Promise<void> {
    if (isThenable(result)) await this.#watchdog.limit(result, timeouts);
  }

  /** Runs `body` once the debts are paid. False if anything failed. */
  async #attempt(body: () => Promise<void>): Promise<boolean> {
    const tier = this.#tier;
    const start = performance.now();
    // A debt that arises from here on may be for a change in `body`, so it is paid afterwards.
    const due = this.debts.due();
    try {
      // A small call first, so that large ones do not pile up in the client of a silent server.
      if (this.#state !== "ok") await this.#call(tier.get(PROBE_KEY));
      await this.debts.pay(
        due,
        BATCH_CHANGES,
        () => this.#call(tier.clear(), SLOW_CALL_TIMEOUTS),
        (deletions) => this.#call(tier.write(deletions)),
      );
      await body();
      this.#recover();
      return true;
    } catch (error) {
      this.#fail(error);
      return false;
    } finally {
      this.#counts.writeMs += performance.now() - start;
    }
  }

  async #store(changes: readonly Change[]): Promise<void> {
    if (changes.length === 0) return;
    if (this.debts.strayCount >= MAX_STRAYS) throw new Error("Too many writes have no answer.");
    const call = this.#tier.write(changes);
    try {
      await this.#call(call);
    } catch (error) {
      if (error instanceof TierTimeout) this.#chase(changes, Promise.resolve(call));
      throw error;
    }
    for (const { key, entry } of changes) {
      if (entry === undefined) continue;
      this.#counts.writes++;
      this.#counts.bytesWritten += key.length + entry.value.length;
    }
  }

  /** A write that timed out may land after its debt is paid. It is owed again when it ends. */
  #chase(changes: readonly Change[], call: Promise<void>): void {
    const strays = changes.filter(({ entry }) => entry !== undefined)
      .map(({ id, key }) => ({ id, key: key.slice() }));
    for (const { id } of strays) this.debts.countStray(id, 1);
    const onEnd = (): void => {
      if (this.#state === "closed") return;
      for (const { id, key } of strays) {
        this.owe(id, key);
        this.debts.countStray(id, -1);
      }
      this.#wake();
    };
    call.then(onEnd, onEnd);
  }

  #fail(error: unknown): void {
    if (this.#state === "closed") return;
    if (this.#state === "ok") [this.#state, this.#failingSince] = ["failing", performance.now()];
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.#wake();
    }, Math.min(this.#settings.retryMs, MAX_TIMER_MS)).unref();
    const isOverdue = this.#state === "failing" &&
      performance.now() - this.#failingSince >= this.#settings.tolerateMs;
    if (isOverdue) this.#state = "set aside";
    this.report("error", error);
    if (isOverdue) this.report("set aside", error);
  }

  #recover(): void {
    const state = this.#state;
    if (state === "ok" || state === "closed") return;
    this.#state = "ok";
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    if (state === "set aside") this.report("restored");
  }
}
