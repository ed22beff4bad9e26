import type { Scratch } from "../../../base/memory/scratch.ts";
import { NO_SLOT } from "../../../base/owners/slots.ts";
import type { Attachment, Frame } from "../../record/attachment.ts";
import {
  expiryOf,
  isLoad,
  loaderOf,
  LOADING,
  staleWindowOf,
  stateWord,
  ticketOf,
} from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { type EntryOptions, NO_TICKET, TAKEN, type Writer } from "../entries/writer.ts";
import { copyKey } from "../index/padded_key.ts";
import type { KeyOperations } from "../key_operations.ts";
import { HITS, MISSES } from "../layout.ts";
import { Progress } from "./call.ts";
import { Hints } from "./hints.ts";
import type { CheckedFetchOptions } from "./options.ts";
import { Stalls } from "./stalls.ts";

/** What a fetch finds at first. It has the key if there is more to do: to load, or to refresh. */
export type FirstLook<V> =
  | { readonly kind: "live"; readonly value: V }
  | { readonly kind: "stale"; readonly value: V; readonly key: Scratch }
  | { readonly kind: "miss"; readonly key: Scratch };

/** Another fetch's load, and its record. */
export interface OtherLoad {
  readonly kind: "other load";
  readonly ticket: number;
  readonly ref: number;
  /** The slot of the attachment that runs it. */
  readonly loader: number;
}

/** What a look at a key found. A load with `NO_TICKET` has no record, and is never cached. */
export type Found<V> =
  | { readonly kind: "value"; readonly value: V }
  | { readonly kind: "own load"; readonly ticket: number }
  | OtherLoad;

/**
 * The synchronous steps of `fetch`. A load in flight is a record with a ticket: in the key's place,
 * or directly behind the entry that it will replace. A set or a delete removes it, and the loaded
 * value is stored only over that same ticket. Between these steps, a fetch holds nothing else: an
 * old value is read when it is returned, so a change to its key has always had its say.
 */
export class Loads<K, V> {
  readonly hints: Hints;
  readonly stalls: Stalls;
  readonly #attachment: Attachment<K, V>;
  readonly #entries: LinkedEntries;
  readonly #writer: Writer;
  readonly #keyOperations: KeyOperations<K, V>;

  constructor(
    attachment: Attachment<K, V>,
    parts: { entries: LinkedEntries; writer: Writer; keyOperations: KeyOperations<K, V> },
  ) {
    this.hints = new Hints(attachment.memory, parts.entries);
    this.stalls = new Stalls(attachment.owner, parts.entries);
    this.#attachment = attachment;
    this.#entries = parts.entries;
    this.#writer = parts.writer;
    this.#keyOperations = parts.keyOperations;
  }

  /** Counts a hit or a miss. The key is encoded once, since an object may change during a wait. */
  lookFirst(key: K, { refresh, staleWhileRevalidate }: CheckedFetchOptions<V>): FirstLook<V> {
    const near = refresh ? undefined : this.#keyOperations.near?.tryGet(key);
    if (near !== undefined) return { kind: "live", value: near.value };
    return this.#attachment.within((frame): FirstLook<V> => {
      const bytes = this.#attachment.encodeKey(key, frame);
      const ref = this.#keyOperations.enterAndFind(bytes); // Start
      const isLive = this.#keyOperations.isServed(ref);
      const isHit = !refresh && (isLive || this.#isWithin(ref, staleWhileRevalidate));
      this.#entries.counts.countOwn(isHit ? HITS : MISSES);
      if (!isHit) {
        this.#attachment.cells.epochs.leave(); // Leave
        return { kind: "miss", key: copyKey(bytes) };
      }
      const value = this.#leaveWithValue(ref, frame);
      return isLive ? { kind: "live", value } : { kind: "stale", value, key: copyKey(bytes) };
    });
  }

  /** Finds a key's value or its load, or else begins one. */
  look(key: Scratch, progress: Progress = new Progress({ refresh: false })): Found<V> {
    const { memory, cells } = this.#attachment;
    return this.#attachment.within((frame): Found<V> => {
      // A round is lost only to a worker that has set the key, or begun its load.
      while (true) {
        const first = this.#keyOperations.enterAndFind(key); // Look
        if (this.#satisfies(first, progress)) {
          return { kind: "value", value: this.#leaveWithValue(first, frame) };
        }
        const ref = this.#loadAt(first);
        const loader = ref === 0 ? NO_SLOT : loaderOf(memory, ref);
        const isLoading = loader !== NO_SLOT && !this.#entries.orphans.isFlagged(loader); // CheckLoader
        const running = isLoading ? ticketOf(memory, ref) : NO_TICKET;
        cells.epochs.leave(); // Leave
        if (isLoading) {
          progress.awaited = running;
          progress.oldEntry = first === ref ? 0 : first;
          return { kind: "other load", ticket: running, ref, loader };
        }
        const ticket = this.#beginLoad(key, progress, progress.isRefresh ? first : 0);
        if (ticket !== TAKEN) return { kind: "own load", ticket };
      }
    });
  }

  /** The value that `look` would find. It counts no hit or miss: the fetch has had its miss. */
  read(key: Scratch, progress: Progress): { value: V } | undefined {
    return this.#readIf(key, (ref) => this.#satisfies(ref, progress));
  }

  /** The key's value, if it is live or expired less than `windowMs` ago. None for no window. */
  readWithin(key: Scratch, windowMs: number): { value: V } | undefined {
    if (windowMs === 0 || !this.#attachment.owner.isOpen) return undefined;
    return this.#readIf(key, (ref) => this.#isWithin(ref, windowMs)); // FallBack
  }

  /** With `near`, the object that the key's next readers will get. It counts no use. */
  keptOr(key: Scratch, loaded: V): V {
    const keyOperations = this.#keyOperations;
    if (keyOperations.near === undefined || !this.#attachment.owner.isOpen) return loaded;
    return this.#attachment.within((frame) => {
      const ref = keyOperations.enterAndFind(key);
      if (keyOperations.isServed(ref)) return keyOperations.leaveWithValue(ref, frame);
      this.#attachment.cells.epochs.leave();
      return loaded;
    });
  }

  /** Whether the key has an entry, live or stale. */
  hasEntry(key: Scratch): boolean {
    return this.#test(key, (first) => this.#isWithin(first, Infinity));
  }

  /** Stores a loaded value, unless its load has been overtaken. True if it did. */
  finish(key: Scratch, ticket: number, value: V, options: EntryOptions): boolean {
    return this.#attachment.within((frame) => {
      const encoded = this.#attachment.encodeValue(value, frame);
      return this.#keyOperations.put(key, encoded, options, ticket); // Finish
    });
  }

  /** Ends a load whose value is not to be cached. The old value goes too, since it is outdated. */
  finishUncached(key: Scratch, ticket: number): void {
    this.hints.markUncached(ticket);
    this.#attachment.within(() => this.#keyOperations.remove(key, ticket)); // FinishUncached
  }

  /** Ends a load with no value, so that a waiter takes over. */
  abandon(key: Scratch, ticket: number): void {
    if (!this.isCurrent(key, ticket)) return;
    this.#attachment.within(() => this.#writer.abandonLoad(key, this.hash(key), ticket)); // Fail
  }

  /** Ends another's load if its thread has stalled, so that its value is never stored. */
  dismissIfStalled(key: Scratch, { ticket, loader }: OtherLoad): boolean {
    if (!this.stalls.isStalled(loader)) return false;
    this.hints.markCancelled(ticket);
    this.abandon(key, ticket); // Dismiss
    return true;
  }

  /** False once the load has ended, or a change to its key has won over it. */
  isCurrent(key: Scratch, ticket: number): boolean {
    if (ticket === NO_TICKET) return false;
    return this.#test(key, (first) => this.#ticketAt(first) === ticket);
  }

  /** Until the load may have ended. Its record may even be reused: that only makes it a full wait. */
  sleepOn(load: OtherLoad, timeoutMs: number): Promise<void> {
    this.suspect(load);
    return this.#attachment.memory.sleepAsync(stateWord(load.ref), LOADING, timeoutMs);
  }

  /** Has its loader recovered, if that can be proved dead. True if it has been. */
  suspect({ loader }: OtherLoad): boolean {
    this.#attachment.owner.slots.recovery?.suspect(loader);
    return this.#entries.orphans.isFlagged(loader);
  }

  hash(key: Scratch): number {
    return this.#keyOperations.hash(key);
  }

  countRefreshFailure(): void {
    if (this.#attachment.owner.isOpen) this.#entries.counts.countRefreshFailure();
  }

  /** False once this attachment is closed. */
  #test(key: Scratch, predicate: (first: number) => boolean): boolean {
    if (!this.#attachment.owner.isOpen) return false;
    return this.#attachment.within(() => {
      const result = predicate(this.#keyOperations.enterAndFind(key));
      this.#attachment.cells.epochs.leave();
      return result;
    });
  }

  #readIf(key: Scratch, predicate: (first: number) => boolean): { value: V } | undefined {
    return this.#attachment.within((frame) => {
      const ref = this.#keyOperations.enterAndFind(key);
      if (predicate(ref)) return { value: this.#leaveWithValue(ref, frame) };
      this.#attachment.cells.epochs.leave();
      return undefined;
    });
  }

  // These are for a reader inside its epoch. `first` is the first of a key's records, or 0.

  /** A refresh takes only an entry that has come since it began to wait. */
  #satisfies(first: number, { isRefresh, awaited, oldEntry }: Progress): boolean {
    if (!this.#keyOperations.isServed(first)) return false;
    if (!isRefresh) return true;
    if (awaited === NO_TICKET || first === oldEntry) return false;
    // A copy from a tier may have come in front of the load, and is no newer than it was.
    return this.#ticketAt(first) !== awaited && !this.hints.hasFailed(awaited);
  }

  /** The shorter of two windows holds: the reader's, and the one that the entry was stored with. */
  #isWithin(first: number, windowMs: number): boolean {
    const { memory } = this.#attachment;
    if (first === 0 || isLoad(memory, first)) return false;
    const endMs = expiryOf(memory, first) + Math.min(windowMs, staleWindowOf(memory, first));
    return this.#entries.clock.now() < endMs;
  }

  #loadAt(first: number): number {
    if (first === 0 || isLoad(this.#attachment.memory, first)) return first;
    return this.#entries.table.twinOf(first);
  }

  #ticketAt(first: number): number {
    const load = this.#loadAt(first);
    return load === 0 ? NO_TICKET : ticketOf(this.#attachment.memory, load);
  }

  #leaveWithValue(ref: number, frame: Frame): V {
    this.#entries.policy.touch(ref);
    return this.#keyOperations.leaveWithValue(ref, frame);
  }

  #beginLoad(key: Scratch, progress: Progress, refreshed: number): number | typeof TAKEN {
    const { journal } = this.#attachment.owner;
    const commitsBefore = journal.commits;
    try {
      const ticket = this.#writer.beginLoad(key, this.hash(key), refreshed);
      progress.isHeld = ticket !== TAKEN && ticket !== NO_TICKET;
      return ticket;
    } catch (error) {
      progress.isHeld = journal.commits !== commitsBefore;
      throw error;
    }
  }
}
