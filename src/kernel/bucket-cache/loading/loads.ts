import type { Scratch } from "../../../base/memory/scratch.ts";
import { NO_SLOT } from "../../../base/owners/slots.ts";
import type { Attachment } from "../../record/attachment.ts";
import { isLoad, loaderOf, LOADING, stateWord, ticketOf } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { NO_TICKET, TAKEN, type Writer } from "../entries/writer.ts";
import type { KeyOperations } from "../key_operations.ts";
import { CANCELLED_TICKETS } from "../layout.ts";
import type { SetOptions } from "../options.ts";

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

/** Whether a fetch may have a load in the index that it has yet to end. */
export interface Claim {
  isHeld: boolean;
}

/**
 * The synchronous steps of `fetch`. A load in flight is a record in the key's place, with a ticket.
 * A set or a delete replaces it like any other, and the loaded value is stored only over that same
 * ticket. Between these steps, a fetch holds nothing else.
 */
export class Loads<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #entries: LinkedEntries;
  readonly #writer: Writer;
  readonly #keyOperations: KeyOperations<K, V>;

  constructor(
    attachment: Attachment<K, V>,
    parts: { entries: LinkedEntries; writer: Writer; keyOperations: KeyOperations<K, V> },
  ) {
    this.#attachment = attachment;
    this.#entries = parts.entries;
    this.#writer = parts.writer;
    this.#keyOperations = parts.keyOperations;
  }

  /** Finds a key's value or its load, or else begins one. */
  look(key: Scratch, claim: Claim = { isHeld: false }): Found<V> {
    const { memory, cells } = this.#attachment;
    const keyOperations = this.#keyOperations;
    return this.#attachment.within((frame): Found<V> => {
      // A round is lost only to a worker that has set the key, or begun its load.
      while (true) {
        const ref = keyOperations.enterAndFind(key);
        if (keyOperations.isServed(ref)) {
          this.#entries.policy.touch(ref);
          return { kind: "value", value: keyOperations.leaveWithValue(ref, frame) };
        }
        const loader = ref !== 0 && isLoad(memory, ref) ? loaderOf(memory, ref) : NO_SLOT;
        const isLoading = loader !== NO_SLOT && !this.#entries.orphans.isFlagged(loader); // CheckLoader
        const running = isLoading ? ticketOf(memory, ref) : NO_TICKET;
        cells.epochs.leave(); // Leave
        if (isLoading) return { kind: "other load", ticket: running, ref, loader };
        const ticket = this.#beginLoad(key, claim);
        if (ticket !== TAKEN) return { kind: "own load", ticket };
      }
    });
  }

  /** As `get`, but it counts no hit or miss: the fetch has had its miss. */
  read(key: Scratch): { value: V } | undefined {
    const keyOperations = this.#keyOperations;
    return this.#attachment.within((frame) => {
      const ref = keyOperations.enterAndFind(key);
      if (!keyOperations.isServed(ref)) {
        this.#attachment.cells.epochs.leave();
        return undefined;
      }
      this.#entries.policy.touch(ref);
      return { value: keyOperations.leaveWithValue(ref, frame) };
    });
  }

  /** Stores a loaded value, unless its load has been overtaken. True if it did. */
  finish(key: Scratch, ticket: number, value: V, options: SetOptions): boolean {
    return this.#attachment.within((frame) => {
      const encoded = this.#attachment.encodeValue(value, frame);
      return this.#keyOperations.put(key, encoded, options, ticket);
    });
  }

  /** Ends a load with no value, so that a waiter takes over. */
  abandon(key: Scratch, ticket: number): void {
    if (!this.isCurrent(key, ticket)) return;
    this.#attachment.within(() => this.#keyOperations.remove(key, ticket));
  }

  /** False once the load has ended, or a change to its key has won over it. */
  isCurrent(key: Scratch, ticket: number): boolean {
    if (ticket === NO_TICKET || !this.#attachment.owner.isOpen) return false;
    return this.#attachment.within(() => {
      const ref = this.#keyOperations.enterAndFind(key);
      const isCurrent = ref !== 0 && ticketOf(this.#attachment.memory, ref) === ticket;
      this.#attachment.cells.epochs.leave();
      return isCurrent;
    });
  }

  /** Until the load may have ended. Its record may even be reused: that only makes it a full wait. */
  sleepOn({ ref, loader }: OtherLoad, timeoutMs: number): Promise<void> {
    this.#attachment.owner.slots.recovery?.suspect(loader);
    return this.#attachment.memory.sleepAsync(stateWord(ref), LOADING, timeoutMs);
  }

  /**
   * Tells waiters elsewhere that a load is about to end by its caller's wish, and has not failed.
   * It is a hint, which later loads overwrite: without it, they only stop queueing sooner.
   */
  markCancelled(ticket: number): void {
    this.#attachment.memory.store(this.#cancelledWord(ticket), ticket);
  }

  wasCancelled(ticket: number): boolean {
    return this.#attachment.memory.load(this.#cancelledWord(ticket)) === ticket;
  }

  #cancelledWord(ticket: number): number {
    return this.#entries.words.cancelled + (ticket >>> 0) % CANCELLED_TICKETS;
  }

  #beginLoad(key: Scratch, claim: Claim): number | typeof TAKEN {
    const { journal } = this.#attachment.owner;
    const commitsBefore = journal.commits;
    try {
      const ticket = this.#writer.beginLoad(key, this.#keyOperations.hash(key));
      claim.isHeld = ticket !== TAKEN && ticket !== NO_TICKET;
      return ticket;
    } catch (error) {
      claim.isHeld = journal.commits !== commitsBefore;
      throw error;
    }
  }
}
