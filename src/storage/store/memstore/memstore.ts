// A memstore is a SkipListMap of bytes, used from below its public face to save copies.
import { codecs } from "../../../base/codec/codecs.ts";
import type { Bounds } from "../../../base/codec/range.ts";
import { CapacityError } from "../../../base/errors/errors.ts";
import type { OwnerOptions } from "../../../base/owners/owner.ts";
import type { Handle } from "../../../base/memory/region.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { AttachedMap } from "../../../kernel/skiplist/attached_map.ts";
import { Cursor, skipThrough } from "../../../kernel/skiplist/ranges/cursor.ts";
import type { Commits } from "../shared/commits.ts";
import { FrozenWalk } from "./frozen_walk.ts";
import {
  isIntent,
  LENGTHS_BYTES,
  markIntent,
  NO_ENTRY,
  resolve,
  resolveLast,
  wholeWords,
} from "./stored_form.ts";

/** What a layer says of a key. */
export const UNKNOWN = 0;
const DELETED = 1;
export const PRESENT = 2;

/** How a put ended. */
export const WRITTEN = 0;
export const REFUSED = 1;
export const FULL = 2;

/** Says whether a change may go ahead, given the value that the key has now. */
export type Condition = (value: Uint8Array | undefined) => boolean;

const BATCH_BYTES = 64 * 1024;

/** One attachment to the map of one generation. */
export class Memstore {
  readonly generation: number;
  readonly #core: AttachedMap<Uint8Array, Uint8Array>;
  readonly #cursor: Cursor;
  readonly #commits: Commits;

  constructor(
    handle: Handle<"SkipListMap">,
    generation: number,
    commits: Commits,
    options: OwnerOptions,
  ) {
    this.#commits = commits;
    this.generation = generation;
    this.#core = AttachedMap.attach(handle, options);
    this.#cursor = new Cursor(this.#core.attachment, this.#core.tree);
  }

  static create(capacity: number): Handle<"SkipListMap"> {
    const options = { capacity, keys: codecs.bytes, values: codecs.bytes };
    const core = AttachedMap.create(options, { minCapacityBytes: capacity });
    core.attachment.close();
    return core.handle;
  }

  /** If the key is `PRESENT`, makes `value` its value. */
  find(key: Scratch, value: Scratch): number {
    value.length = 0;
    if (!this.#appendStored(key, value)) return UNKNOWN;
    if (value.length === 0) return DELETED;
    value.length--;
    return PRESENT;
  }

  /** `WRITTEN`, or `FULL`. */
  put(key: Scratch, stored: Scratch): number {
    const { attachment, keyOperations } = this.#core;
    const frame = attachment.begin();
    try {
      keyOperations.put(key, stored);
      return WRITTEN;
    } catch (error) {
      return this.#checkFull(error);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** As `put`, for the transaction `id`. It spoils `stored`. No other writer may be in the map. */
  putIntent(key: Scratch, stored: Scratch, id: number): number {
    const newBytes = stored.length;
    const hasOld = this.#appendStored(key, stored);
    markIntent(stored, { newBytes, hasOld, id });
    return this.put(key, stored); // PutIntent
  }

  /** As `put`, but `REFUSED` if the map has an entry for the key that `accepts` does not accept. */
  putIf(key: Scratch, stored: Scratch, accepts: Condition): number {
    let isAccepted = false;
    try {
      this.#core.keyOperations.update(key.bytes.subarray(0, key.length), (current) => {
        const seen = current && this.#resolved(current);
        isAccepted = seen === undefined ||
          accepts(seen.length > 0 ? seen.subarray(0, -1) : undefined);
        return isAccepted ? stored.bytes.subarray(0, stored.length) : current;
      });
      return isAccepted ? WRITTEN : REFUSED;
    } catch (error) {
      return this.#checkFull(error);
    }
  }

  /** Copies up to `count` entries into `batch`, and takes them out of `bounds`. True if more may follow. */
  copyBatch(bounds: Bounds, count: number, batch: Scratch): boolean {
    const { attachment } = this.#core;
    const frame = attachment.begin();
    const cursor = this.#cursor;
    try {
      batch.trim();
      cursor.open(bounds, "entries", count);
      for (let i = 0; i < count && batch.length < BATCH_BYTES; i++) {
        const ref = cursor.next();
        const at = batch.length;
        if (ref === 0) return false;
        batch.length += LENGTHS_BYTES;
        attachment.keys.append(ref, batch);
        const valueAt = wholeWords(batch.length);
        batch.length = valueAt;
        attachment.records.appendValue(ref, batch);
        if (!resolveLast(batch, valueAt, this.#commits)) {
          batch.length = at;
          continue;
        }
        batch.words[at >> 2] = cursor.key.length;
        batch.words[(at >> 2) + 1] = batch.length - valueAt;
        batch.length = wholeWords(batch.length);
      }
      skipThrough(bounds, cursor.key, 0, cursor.key.length);
      return true;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** Only once it is frozen, and a grace period has passed. */
  frozen(): FrozenWalk {
    return new FrozenWalk(this.#core.attachment, this.#core.tree, this.#commits);
  }

  usedBytes(): number {
    return this.#core.attachment.cells.heaps.usedBytes();
  }

  /** Cleans up after an operation that an exception cut short. */
  repair(): void {
    this.#core.attachment.owner.resume();
  }

  recover(owner: string): void {
    this.#core.attachment.recover(owner);
  }

  /** Empties the map whole, and ends every attachment to it. No operation may be in it. */
  reset(): void {
    this.#core.reset();
  }

  close(): void {
    this.#core.attachment.close();
  }

  /** Appends a key's stored form to `target`. False if the map has none. */
  #appendStored(key: Scratch, target: Scratch): boolean {
    const { attachment, tree } = this.#core;
    const frame = attachment.begin();
    try {
      const ref = tree.pinToRead(key);
      if (ref === 0) return false;
      const start = target.length;
      attachment.records.appendValue(ref, target);
      return resolveLast(target, start, this.#commits);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** What an entry stands for. It leaves that as it is. */
  #resolved(entry: Uint8Array): Uint8Array | undefined {
    if (!isIntent(entry, 0, entry.length)) return entry;
    const copy = entry.slice();
    const end = resolve(copy, 0, copy.length, this.#commits);
    return end === NO_ENTRY ? undefined : copy.subarray(0, end);
  }

  /** An empty map that refuses an entry would refuse it for ever. */
  #checkFull(error: unknown): typeof FULL {
    if (error instanceof CapacityError && this.#core.attachment.tally() > 0) return FULL;
    throw error;
  }
}
