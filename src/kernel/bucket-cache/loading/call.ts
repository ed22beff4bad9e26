import type { Scratch } from "../../../base/memory/scratch.ts";
import { type EntryOptions, NO_TICKET } from "../entries/writer.ts";
import type { CheckedFetchOptions } from "./options.ts";

/** The levels below memory, for one key. */
export interface Tiers<V> {
  /** A live value, which it copies to memory. With `copiesStale`, a stale one is copied too. */
  read(options: { copiesStale: boolean }): Promise<V | undefined>;
  /** Stores a value in memory too, or with no options deletes the key, if `isCurrent` still. */
  write(
    value: V,
    options: EntryOptions | undefined,
    isCurrent: () => boolean,
  ): Promise<void> | undefined;
}

/** Where a fetch gets a value that memory lacks. */
export interface Source<V> {
  /** Runs the user's loader. */
  load(signal: AbortSignal | undefined): V | PromiseLike<V>;
  readonly tiers?: Tiers<V>;
}

/** What a fetch remembers from one look at its key to the next. */
export class Progress {
  /** Whether it may have a load in the index that it has yet to end. */
  isHeld = false;
  /** The load that it last found under way. */
  awaited = NO_TICKET;
  /** The entry that was in front of that load, or 0. It is only compared, never read. */
  oldEntry = 0;
  readonly isRefresh: boolean;

  constructor({ refresh }: { refresh: boolean }) {
    this.isRefresh = refresh;
  }
}

/** One fetch that has missed, or the refresh that a stale hit has started. */
export class Call<V> extends Progress {
  readonly key: Scratch;
  readonly source: Source<V>;
  readonly options: CheckedFetchOptions<V>;
  readonly deadlineMs: number;
  /** No caller awaits it. */
  isBackground = false;
  /** The value that it obtained has gone into the cache. */
  isCached = false;
  /** It is a refresh in place of one whose thread has stalled or ended. */
  isReplacement = false;

  constructor(key: Scratch, source: Source<V>, options: CheckedFetchOptions<V>, nowMs: number) {
    super(options);
    this.key = key;
    this.source = source;
    this.options = options;
    this.deadlineMs = nowMs + options.loadTimeoutMs;
  }

  /** The signal is its caller's, who has no say in a refresh that is for everyone. */
  get signal(): AbortSignal | undefined {
    return this.isBackground ? undefined : this.options.signal;
  }

  /** As `promise`, unless the signal aborts first. */
  unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined = this.signal): Promise<T> {
    if (signal === undefined) return promise;
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(signal.reason);
      if (signal.aborted) abort();
      signal.addEventListener("abort", abort);
      promise.finally(() => signal.removeEventListener("abort", abort)).then(resolve, reject);
    });
  }
}
