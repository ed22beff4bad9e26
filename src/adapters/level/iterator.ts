import { Buffer } from "node:buffer";
import { AbstractIterator, type AbstractIteratorOptions } from "abstract-level";
import type { KeyRange } from "../../base/codec/range.ts";
import type { Store } from "../../storage/store/store.ts";
import { levelErrorOf } from "./errors.ts";

export type ByteStore = Store<Uint8Array, Uint8Array>;
export type RangeOptions = AbstractIteratorOptions<Uint8Array, Uint8Array>;
type Range = KeyRange<Uint8Array>;
type Entry = [key: Buffer, value: Buffer | undefined];

/** The same memory, as the type that Level's encodings decode. */
export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A bound is read later, and its buffer may be the caller's. */
function copyOf(bound: Uint8Array | undefined): Uint8Array | undefined {
  return bound && Buffer.from(bound);
}

/** In Level, `gte` overrides `gt`, and `lte` overrides `lt`. In a store, all bounds apply. */
export function rangeOf({ gt, gte, lt, lte, reverse }: RangeOptions): Range {
  const low = gte === undefined ? { gt: copyOf(gt) } : { gte: copyOf(gte) };
  const high = lte === undefined ? { lt: copyOf(lt) } : { lte: copyOf(lte) };
  return { ...low, ...high, reverse };
}

function contains({ gt, gte, lt, lte }: Range, key: Uint8Array): boolean {
  if (gt !== undefined && Buffer.compare(key, gt) <= 0) return false;
  if (gte !== undefined && Buffer.compare(key, gte) < 0) return false;
  if (lt !== undefined && Buffer.compare(key, lt) >= 0) return false;
  return lte === undefined || Buffer.compare(key, lte) <= 0;
}

/** A store's range. `AbstractIterator` keeps the limit, and decodes. */
export class LevelIterator<Database> extends AbstractIterator<Database, Uint8Array, Uint8Array> {
  readonly #store: ByteStore;
  readonly #range: Range;
  readonly #hasValues: boolean;
  /** The part of the range that the last seek has left. */
  #sought: Range;
  /** Made by the first read of `#sought`. */
  #items: Iterator<Uint8Array | [Uint8Array, Uint8Array], undefined> | undefined = undefined;
  /** A store's iterator ends when it throws, and that must not pass for the end of the range. */
  #failure: unknown = undefined;

  constructor(db: Database, store: ByteStore, options: RangeOptions) {
    super(db, options);
    this.#store = store;
    this.#range = rangeOf(options);
    this.#hasValues = options.values !== false;
    this.#sought = this.#range;
  }

  _seek(target: Uint8Array): void {
    const range = this.#range;
    const key = copyOf(target);
    const start = range.reverse ? { lte: key } : { gte: key };
    this.#sought = contains(range, target) ? { ...range, ...start } : { limit: 0 };
    this.#items = undefined;
    this.#failure = undefined;
  }

  _next(): Promise<Entry | undefined> {
    return Promise.resolve(this.#read());
  }

  _nextv(size: number): Promise<Entry[]> {
    const entries: Entry[] = [];
    while (entries.length < size) {
      const entry = this.#read();
      if (entry === undefined) break;
      entries.push(entry);
    }
    return Promise.resolve(entries);
  }

  #read(): Entry | undefined {
    if (this.#failure !== undefined) throw this.#failure;
    try {
      this.#items ??= this.#store[this.#hasValues ? "entries" : "keys"](this.#sought);
      const item = this.#items.next().value;
      if (item === undefined) return undefined;
      if (Array.isArray(item)) return [bufferOf(item[0]), bufferOf(item[1])];
      return [bufferOf(item), undefined];
    } catch (error) {
      this.#failure = levelErrorOf(error);
      throw this.#failure;
    }
  }
}
