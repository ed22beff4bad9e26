import { clearTimeout, setTimeout } from "node:timers";
import type { Settings, TierEvent } from "../../options.ts";
import { PartialFailure } from "../../partial_failure.ts";
import type { TierStats } from "../../stats.ts";
import { MAX_TIMER_MS } from "./call_timeouts.ts";

/** Who hears from a breaker. */
export interface BreakerListener {
  report(type: TierEvent["type"], error?: unknown): void;
  /** It is time to try the tier again. */
  onRetry(): void;
}

/**
 * One tier's health: "ok", then "failing", and after `tolerateMs` of that, "set aside". It runs on
 * the monotonic clock, since a tier is not tried while the machine is suspended.
 */
export class CircuitBreaker {
  state: TierStats["state"] | "closed" = "ok";
  readonly #settings: Settings;
  readonly #listener: BreakerListener;
  #failingSince = 0;
  #retryTimer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(settings: Settings, listener: BreakerListener) {
    this.#settings = settings;
    this.#listener = listener;
  }

  /** True while it is too soon to try a failing tier again. */
  get isCoolingDown(): boolean {
    return this.#retryTimer !== undefined;
  }

  fail(error: unknown): void {
    if (this.state === "closed") return;
    // The time counts only while all of the tier fails.
    const worksInPart = error instanceof PartialFailure;
    if (this.state === "ok" || worksInPart) this.#failingSince = performance.now();
    if (this.state === "ok") this.state = "failing";
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.#listener.onRetry();
    }, Math.min(this.#settings.retryMs, MAX_TIMER_MS)).unref();
    const failingMs = performance.now() - this.#failingSince;
    const isOverdue = this.state === "failing" && !worksInPart &&
      failingMs >= this.#settings.tolerateMs;
    if (isOverdue) this.state = "set aside";
    this.#listener.report("error", error);
    if (isOverdue) this.#listener.report("set aside", error);
  }

  succeed(): void {
    const { state } = this;
    if (state === "ok" || state === "closed") return;
    this.state = "ok";
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    if (state === "set aside") this.#listener.report("restored");
  }

  close(): void {
    this.state = "closed";
    clearTimeout(this.#retryTimer);
  }
}
