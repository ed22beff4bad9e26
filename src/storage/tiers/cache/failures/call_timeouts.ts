const TICKS_PER_TIMEOUT = 4;
/** The longest delay that a timer takes. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** A tier's call that was given up on. It may still take effect. */
export class TierTimeout extends Error {
  override readonly name = "TimeoutError";
}

interface Watched {
  readonly lastTick: number;
  readonly expire: () => void;
}

/**
 * Puts a time limit on calls, with one timer for them all. It counts the timer's ticks and not the
 * clock, so a blocked event loop does not fail the calls whose answers are waiting.
 */
export class CallTimeouts {
  readonly #timeoutMs: number;
  readonly #watched = new Set<Watched>();
  #timer: ReturnType<typeof setInterval> | undefined = undefined;
  #ticks = 0;
  #isClosed = false;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  /** Settles as `call` does, or rejects once it has taken `timeouts` times the limit. */
  limit<T>(call: PromiseLike<T>, timeouts = 1): Promise<T> {
    const tickMs = Math.min(this.#timeoutMs / TICKS_PER_TIMEOUT, MAX_TIMER_MS);
    this.#timer ??= setInterval(() => this.#tick(), tickMs);
    return new Promise((resolve, reject) => {
      const watched: Watched = {
        lastTick: this.#ticks + timeouts * TICKS_PER_TIMEOUT,
        expire: () => reject(new TierTimeout(`No answer in ${timeouts * this.#timeoutMs} ms.`)),
      };
      this.#watched.add(watched);
      call.then((value) => {
        this.#forget(watched);
        resolve(value);
      }, (error) => {
        this.#forget(watched);
        reject(error);
      });
    });
  }

  /** From now on the timer stops with the last call, and not a tick later. */
  close(): void {
    this.#isClosed = true;
    this.#stopIfIdle();
  }

  #forget(watched: Watched): void {
    this.#watched.delete(watched);
    if (this.#isClosed) this.#stopIfIdle();
  }

  #tick(): void {
    this.#ticks++;
    for (const watched of this.#watched) {
      if (watched.lastTick < this.#ticks && this.#watched.delete(watched)) watched.expire();
    }
    this.#stopIfIdle();
  }

  #stopIfIdle(): void {
    if (this.#watched.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
