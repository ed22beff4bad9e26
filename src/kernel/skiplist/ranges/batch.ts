import { Bounds } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import { NO_RECORD } from "../tree/nodes.ts";
import { type Cursor, skipThrough } from "./cursor.ts";

/** A batch takes no more entries once it has this many bytes. */
const BATCH_BYTES = 64 * 1024;

// Span: | where the entry starts | its key's length | its value's length |
const START = 0;
const KEY_BYTES = 1;
const VALUE_BYTES = 2;
const SPAN_LENGTH = 3;

/** What an iterator yields. */
export type Yielded = "keys" | "values" | "entries";

function padToWord(bytes: number): number {
  return bytes + 3 & ~3;
}

/** An iterator's state: the rest of its range, and copies of the next few entries. */
export class Batch<K, V> {
  readonly bounds: Bounds = new Bounds();
  count = 0;
  /** Whether the range ends with these entries. */
  isLast = false;
  readonly #attachment: Attachment<K, V>;
  /** Each key twice, since decoding may spoil one, and then its value. All start at whole words. */
  readonly #bytes = new Scratch();
  readonly #spans: number[] = [];

  constructor(attachment: Attachment<K, V>) {
    this.#attachment = attachment;
  }

  /** Copies up to `size` entries from the start of the range, within an operation. */
  fill(cursor: Cursor, size: number, yielded: Yielded): void {
    const { keys, records } = this.#attachment;
    const bytes = this.#bytes;
    const spans = this.#spans;
    const readsValues = yielded !== "keys";
    cursor.open(this.bounds, readsValues ? "entries" : "keys", size);
    bytes.length = 0;
    this.count = 0;
    this.isLast = false;
    while (this.count < size && bytes.length < BATCH_BYTES) {
      const ref = cursor.next();
      if (ref === NO_RECORD) {
        this.isLast = true;
        return;
      }
      const span = SPAN_LENGTH * this.count;
      spans[span + START] = bytes.length;
      spans[span + KEY_BYTES] = cursor.key.length;
      for (let copies = 0; copies < 2; copies++) {
        keys.append(ref, bytes);
        bytes.length = padToWord(bytes.length);
      }
      const valueStart = bytes.length;
      if (readsValues) records.appendValue(ref, bytes);
      spans[span + VALUE_BYTES] = bytes.length - valueStart;
      bytes.length = padToWord(bytes.length);
      this.count++;
    }
  }

  decode(index: number, yielded: Yielded): K | V | [K, V] {
    const { keyCoder, valueCoder, owner } = this.#attachment;
    const bytes = this.#bytes;
    const spans = this.#spans;
    owner.resume();
    const span = SPAN_LENGTH * index;
    const keyBytes = spans[span + KEY_BYTES];
    const keyStart = spans[span + START] + padToWord(keyBytes);
    if (yielded === "keys") return keyCoder.read(bytes, keyStart, keyBytes);
    const valueStart = keyStart + padToWord(keyBytes);
    const value = valueCoder.read(bytes, valueStart, spans[span + VALUE_BYTES]);
    if (yielded === "values") return value;
    return [keyCoder.read(bytes, keyStart, keyBytes), value];
  }

  /** Takes the entries up to and including this one out of the range. */
  skipThrough(index: number): void {
    const span = SPAN_LENGTH * index;
    skipThrough(this.bounds, this.#bytes, this.#spans[span + START], this.#spans[span + KEY_BYTES]);
  }

  /** Lets go of the memory that a large value needed. */
  trim(): void {
    this.#bytes.trim();
  }
}
