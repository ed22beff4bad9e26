import { checkCallback } from "../../base/errors/arguments.ts";
import { CapacityError, LockTimeoutError } from "../../base/errors/errors.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import type { Attachment, Frame } from "../record/attachment.ts";
import { checkIncrement, encodeSum, sealAndSum } from "../record/sums.ts";
import { OPTIMISTIC_TRIES, type Updater } from "../record/updaters.ts";
import type { LinkedEntries } from "./entries/linked_entries.ts";
import { ABSENT, type Outcome, type Writer } from "./entries/writer.ts";
import type { KeyOperations } from "./key_operations.ts";
import { checkSetOptions, checkTtl, type SetOptions } from "./options.ts";

/** One attempt at a change, given the key's entry, which is pinned, or `ABSENT`. */
type Attempt = (old: number, hash: number) => Outcome;

/**
 * The changes that depend on what a key has. Each pins the entry, makes the next one from it, and
 * commits only if the key still has that entry. The pin keeps its reference from meaning another.
 */
export class Updates<K, V> {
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

  increment(key: K, by: number, given: SetOptions | number | undefined): number {
    const attachment = this.#attachment;
    const keyOperations = this.#keyOperations;
    const frame = attachment.begin();
    try {
      checkIncrement(attachment, by);
      const options = checkSetOptions(given, "The options of increment");
      const bytes = attachment.encodeKey(key, frame);
      keyOperations.updaters.checkMayChange(bytes);
      const ref = keyOperations.enterAndFind(bytes);
      const sum = keyOperations.isServed(ref) ? this.#entries.tryAdd(ref, by) : undefined;
      attachment.cells.epochs.leave(); // Leave
      return sum ?? this.#incrementByReplacing(bytes, by, options, frame);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  update(key: K, callback: Updater<V>, given: SetOptions | number | undefined): V | undefined {
    const attachment = this.#attachment;
    const writer = this.#writer;
    return attachment.within((frame) => {
      checkCallback(callback);
      const options = checkSetOptions(given, "The options of update");
      const bytes = attachment.encodeKey(key, frame);
      let next: V | undefined;
      this.#change(bytes, (old, hash) => {
        if (old !== ABSENT) attachment.records.counters.seal(old);
        const copy = old === ABSENT ? undefined : attachment.copyValue(old, frame);
        next = this.#keyOperations.updaters.run(bytes, callback, copy);
        attachment.owner.resume();
        if (next === undefined) return writer.removeIf(bytes, hash, old);
        const encoded = attachment.encodeValue(next, frame);
        const outcome = writer.putIf(bytes, hash, encoded, {
          ...options,
          old,
          keepsDeadline: true,
        });
        if (outcome !== "refused") return outcome;
        // As after `set`, a refused value must not leave the old one to be served.
        return writer.removeIf(bytes, hash, old) === "overtaken" ? "overtaken" : "refused";
      });
      return next;
    });
  }

  setIfAbsent(key: K, value: V, given: SetOptions | number | undefined): boolean {
    const attachment = this.#attachment;
    const keyOperations = this.#keyOperations;
    return attachment.within((frame) => {
      const options = checkSetOptions(given, "The options of setIfAbsent");
      const bytes = attachment.encodeKey(key, frame);
      const encoded = attachment.encodeValue(value, frame);
      const isPresent = keyOperations.isServed(keyOperations.enterAndFind(bytes));
      attachment.cells.epochs.leave(); // Leave
      if (isPresent) return false;
      keyOperations.updaters.checkMayChange(bytes);
      const hash = keyOperations.hash(bytes);
      return this.#writer.putIf(bytes, hash, encoded, { ...options, old: ABSENT }) === "stored";
    });
  }

  /** Readers check an entry's deadline with no lock, so a new deadline takes a new record. */
  touch(key: K, given: number | undefined): boolean {
    const attachment = this.#attachment;
    const { counters } = attachment.records;
    return attachment.within((frame) => {
      const ttl = checkTtl(given);
      const bytes = attachment.encodeKey(key, frame);
      let isPresent = false;
      this.#change(bytes, (old, hash) => {
        isPresent = old !== ABSENT;
        if (!isPresent) return "stored";
        counters.seal(old);
        const copy = counters.isCounter(old)
          ? counters.startAt(counters.valueOf(old))
          : attachment.copyValue(old, frame);
        return this.#writer.putIf(bytes, hash, copy, { ttl, old });
      });
      return isPresent;
    });
  }

  #incrementByReplacing(key: Scratch, by: number, options: SetOptions, frame: Frame): number {
    const attachment = this.#attachment;
    let sum = 0;
    this.#change(key, (old, hash) => {
      // Another worker may have just made a counter. To seal that would send all back here.
      const added = old === ABSENT ? undefined : this.#entries.tryAdd(old, by);
      sum = added ?? sealAndSum(attachment, old, by, frame);
      if (added !== undefined) return "stored";
      const encoded = encodeSum(attachment, sum, by, frame);
      const change = old === ABSENT
        ? { ...options, old, isInUse: true }
        : { old, keepsDeadline: true };
      return this.#writer.putIf(key, hash, encoded, change);
    });
    return sum;
  }

  /** Makes attempts until one is not overtaken. It throws if that one is refused. */
  #change(key: Scratch, attempt: Attempt): void {
    const { memory, owner, pins } = this.#attachment;
    const hash = this.#keyOperations.hash(key);
    this.#keyOperations.updaters.checkMayChange(key);
    let deadlineMs = Infinity;
    for (let tries = 0;; tries++) {
      if (tries >= OPTIMISTIC_TRIES) {
        if (memory.now() >= deadlineMs) throw this.#starved();
        deadlineMs = Math.min(deadlineMs, memory.now() + owner.timeoutMs);
        this.#writer.turns.request(hash);
      }
      const old = this.#pinEntry(key);
      const outcome = attempt(old, hash);
      if (outcome === "stored") return;
      if (outcome === "refused") throw refusal();
      if (old !== ABSENT) pins.pop();
    }
  }

  /** It counts as a use, so that the entry is not the victim that makes room for its successor. */
  #pinEntry(key: Scratch): number {
    const { epochs, pins } = this.#attachment.cells;
    const ref = this.#keyOperations.enterAndFind(key);
    const isServed = this.#keyOperations.isServed(ref);
    if (isServed) {
      this.#entries.policy.touch(ref);
      pins.push(ref);
    }
    epochs.leave(); // Leave
    return isServed ? ref : ABSENT;
  }

  #starved(): LockTimeoutError {
    const { name, timeoutMs } = this.#attachment.owner;
    return new LockTimeoutError(
      `For ${timeoutMs} ms, the key changed each time that "${name}" tried to update it. ` +
        "Make the callback quicker, and do not change the key from inside it.",
      name,
    );
  }
}

function refusal(): CapacityError {
  return new CapacityError(
    "Cannot store the entry: it is over a quarter of the capacity or over maxBytes, or leases " +
      "hold the memory that it needs.",
  );
}
