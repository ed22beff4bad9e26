import { ignoreRejection } from "../errors/arguments.ts";
import type { Operations } from "./operations.ts";

/**
 * What `onRecover` is told.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Recovery, SkipListMap } from "@coppice/kernel";
 *
 * const recoveries: Recovery<string>[] = [];
 * const map = SkipListMap.create({ onRecover: (recovery) => recoveries.push(recovery) });
 * SkipListMap.attach(map.handle).close();
 * assert.deepEqual(recoveries, []); // It closed, and did not die.
 * ```
 */
export interface Recovery<K> {
  /** The name of the attachment whose worker had died. */
  readonly owner: string;
  /** The keys that it had open in a map's `write`, whose values may be half-made. */
  readonly interrupted: K[];
}

/** Calls one attachment's `onRecover`, at moments when that may use the attachment. */
export class Notices {
  /** False until the attachment has its slot. */
  isAttached = false;
  /** A structure that has steps outside its owner's operations adds its own condition. */
  isOutside: () => boolean = () => true;
  readonly #operations: Operations;
  readonly #onRecover: (recovery: Recovery<never>) => unknown;
  #tasks: (() => void)[] = [];

  constructor(operations: Operations, onRecover: (recovery: Recovery<never>) => unknown) {
    this.#operations = operations;
    this.#onRecover = onRecover;
  }

  /** Whether the operation that is waiting, if any, could have a callback's calls nested in it. */
  get mayInterrupt(): boolean {
    return this.isAttached && this.#operations.holdings.isBusy !== true;
  }

  /** Its failure is not that of the call which happened to find the death. */
  tell(recovery: Recovery<unknown>): void {
    try {
      ignoreRejection(this.#onRecover(recovery as Recovery<never>));
    } catch {
      // The callback has been told, which is all that was promised.
    }
  }

  /** Tells it before the call that found the death returns, or else before the next begins. */
  post(recovery: Recovery<unknown>): void {
    if (this.isAttached) return this.defer(() => this.tell(recovery));
    if (recovery.interrupted.length === 0) return this.tell(recovery);
    // A repair needs the attachment, which `attach` has yet to return.
    this.#operations.pending = { compensate: this.#runTasks, next: this.#operations.pending };
    this.defer(() => this.tell(recovery));
  }

  /** Runs a task at once if no operation is under way, and otherwise after the outermost. */
  defer(task: () => void): void {
    this.#tasks.push(task);
    this.#runTasks();
    if (this.#tasks.length > 0) queueMicrotask(this.#runTasks);
  }

  readonly #runTasks = (): void => {
    const operations = this.#operations;
    const mayRun = this.isAttached && operations.depth === 0 && this.isOutside();
    operations.afterOutermost = mayRun ? undefined : this.#runTasks;
    if (!mayRun) return;
    while (this.#tasks.length > 0) {
      try {
        this.#tasks.shift()!();
      } catch {
        // The call that has just ended has its own outcome. The next wait finds the death again.
      }
    }
  };
}
