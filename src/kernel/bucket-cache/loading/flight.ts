import { ReentrancyError } from "../../../base/errors/errors.ts";

/** How a flight ended. It is "done" if its waiters need only look at the key again. */
export type Outcome<V> =
  | { readonly kind: "done" }
  | { readonly kind: "value"; readonly value: V }
  | { readonly kind: "failed"; readonly error: unknown };

export const DONE = { kind: "done" } as const;

/** A loader that runs in this attachment, and the fetches here that wait for it. */
export class Flight<V> {
  /** False if it runs beside the load that has the ticket, and so may outlast that. */
  readonly ownsTicket: boolean;
  /** True until the loader first returns or awaits. */
  isInLoader = true;
  outcome: Outcome<V> | undefined;
  readonly #wakers = new Set<() => void>();

  constructor({ ownsTicket }: { ownsTicket: boolean }) {
    this.ownsTicket = ownsTicket;
  }

  /** Calls `read` at the flight's end, before another load can evict its value, or on a timeout. */
  async wait<T>(timeoutMs: number, read: () => T): Promise<T> {
    let timer;
    try {
      return await new Promise<T>((resolve, reject) => {
        const wake = (): void => {
          this.#wakers.delete(wake);
          try {
            resolve(read());
          } catch (error) {
            reject(error);
          }
        };
        timer = setTimeout(wake, timeoutMs);
        this.#wakers.add(wake);
      });
    } finally {
      // Not in `wake`: on workerd, a timer's id means something only in the request that set it.
      clearTimeout(timer);
    }
  }

  checkNotInLoader(): void {
    if (!this.isInLoader) return;
    throw new ReentrancyError("Cannot fetch a key inside its own loader, which it would wait for.");
  }

  /** The first outcome stands. */
  end(outcome: Outcome<V>): void {
    this.outcome ??= outcome;
    for (const wake of this.#wakers) wake();
  }
}
