import { type Control, PROGRESS, RETRY_REQUESTS } from "../shared/control.ts";
import type { FailureLog } from "../shared/failure_log.ts";

export const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 10_000;

/** After a failure, one kind of work pauses, for longer each time, unless someone waits for it. */
export class Backoff {
  readonly #control: Control;
  readonly #failures: FailureLog;
  readonly #action: string;
  #pauseMs = 0;
  #retryAtMs = 0;
  #retryRequests = 0;

  constructor(control: Control, failures: FailureLog, verb: string) {
    this.#control = control;
    this.#failures = failures;
    this.#action = `Cannot ${verb} the store in ${control.settings.folder}`;
  }

  get mayTry(): boolean {
    if (performance.now() >= this.#retryAtMs) return true;
    return this.#control.memory.load(RETRY_REQUESTS) !== this.#retryRequests;
  }

  /** Runs `work`, and records its failure for the workers. */
  attempt(work: () => void): void {
    // Whoever asks from now on is owed another try.
    this.#retryRequests = this.#control.memory.load(RETRY_REQUESTS);
    try {
      work();
      this.#pauseMs = 0;
      this.#retryAtMs = 0;
    } catch (error) {
      this.#pauseMs = Math.min(Math.max(2 * this.#pauseMs, FIRST_RETRY_MS), LAST_RETRY_MS);
      this.#retryAtMs = performance.now() + this.#pauseMs;
      this.#failures.record(this.#action, error);
      this.#control.wake(PROGRESS);
    }
  }
}
