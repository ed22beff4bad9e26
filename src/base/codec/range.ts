import { checkFlag, checkInteger, checkOptions } from "../errors/arguments.ts";
import { Scratch } from "../memory/scratch.ts";
import type { Coder } from "./coder.ts";
import { encodeKey } from "./encoding.ts";

/**
 * The leading parts of a tuple key, or a key of any other type.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, type KeyPrefix, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ keys: codecs.tuple(codecs.string, codecs.number) });
 * const prefix: KeyPrefix<[string, number]> = ["cpu"];
 * assert.deepEqual([...map.set(["cpu", 1], 0).keys({ prefix })], [["cpu", 1]]);
 * ```
 */
export type KeyPrefix<K> = K extends readonly unknown[] ? Readonly<Partial<K>> : K;

/**
 * A part of the key order. A key must meet all the bounds given, which mean the same in both
 * directions. A bound on tuple keys may give just the leading parts: it sorts before all the keys
 * that start with them.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type KeyRange, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create().set("ash", 1).set("elm", 2).set("oak", 3);
 * const range: KeyRange<string> = { gt: "ash", reverse: true };
 * assert.deepEqual([...map.keys(range)], ["oak", "elm"]);
 * ```
 */
export interface KeyRange<K> {
  /** Keys from this one up. */
  gte?: KeyPrefix<K>;
  /** Keys above this one. */
  gt?: KeyPrefix<K>;
  /** Keys up to this one. */
  lte?: KeyPrefix<K>;
  /** Keys below this one. */
  lt?: KeyPrefix<K>;
  /** Keys that start with this string, these bytes, or these parts of a tuple. */
  prefix?: KeyPrefix<K>;
  /** From the highest key down. */
  reverse?: boolean;
  /** At most this many entries. */
  limit?: number;
}

const RANGE_OPTIONS = ["gte", "gt", "lte", "lt", "prefix", "reverse", "limit"];

/** Orders two padded scratches by their bytes. */
export function compareScratches(a: Scratch, b: Scratch): number {
  for (let at = 0; at < a.length && at < b.length; at += 4) {
    const difference = a.data.getUint32(at) - b.data.getUint32(at);
    if (difference !== 0) return difference;
  }
  return a.length - b.length;
}

/** Turns a padded key into the very next one in byte order. */
export function stepPast(key: Scratch): void {
  key.push(0);
  key.pad();
}

/** The copy is padded. */
export function copyKey(from: Scratch, to: Scratch): void {
  to.length = 0;
  to.reserve(from.length);
  for (let i = 0; 4 * i < from.length; i++) to.words[i] = from.words[i];
  to.length = from.length;
  to.pad();
}

/** A range as bytes: from `low` up to, but without, `high`. A scan narrows it as it goes. */
export class Bounds {
  readonly low: Scratch = new Scratch();
  /** Meaningless unless `hasHigh`. */
  readonly high: Scratch = new Scratch();
  hasHigh = false;
  reverse = false;
  limit = Infinity;

  /** Checks a user's range, and takes its meaning. `spare` is overwritten. */
  assign<K>(range: KeyRange<K>, coder: Coder<K>, spare: Scratch): this {
    checkOptions("The range", range, RANGE_OPTIONS);
    const { gte, gt, lte, lt, prefix, limit = Infinity } = range;
    this.reverse = checkFlag("reverse", range.reverse) ?? false;
    this.limit = limit === Infinity ? limit : checkInteger("limit", limit, 0, 2 ** 53 - 1);
    this.low.length = 0;
    this.low.pad();
    this.hasHigh = false;
    const bounds = { write: coder.writePrefix ?? coder.write } as Pick<Coder<unknown>, "write">;
    const at = (key: unknown): Scratch => {
      encodeKey(bounds, key, spare);
      return spare;
    };
    const justPast = (key: unknown): Scratch => {
      stepPast(at(key));
      return spare;
    };
    if (gte !== undefined) this.#raiseLow(at(gte));
    if (gt !== undefined) this.#raiseLow(justPast(gt));
    if (lte !== undefined) this.#lowerHigh(justPast(lte));
    if (lt !== undefined) this.#lowerHigh(at(lt));
    if (prefix === undefined) return this;
    if (coder.writePrefix === undefined) {
      throw new TypeError("These keys have no prefixes: use gte and lt instead.");
    }
    this.#keepPrefix(at(prefix));
    return this;
  }

  get isEmpty(): boolean {
    return this.limit === 0 || this.hasHigh && compareScratches(this.low, this.high) >= 0;
  }

  /** Whether a padded key lies in the range. */
  contains(key: Scratch): boolean {
    return compareScratches(key, this.low) >= 0 &&
      (!this.hasHigh || compareScratches(key, this.high) < 0);
  }

  #keepPrefix(prefix: Scratch): void {
    this.#raiseLow(prefix);
    while (prefix.length > 0 && prefix.bytes[prefix.length - 1] === 0xff) prefix.length--;
    if (prefix.length === 0) return;
    prefix.bytes[prefix.length - 1]++;
    prefix.pad();
    this.#lowerHigh(prefix);
  }

  #raiseLow(key: Scratch): void {
    if (compareScratches(key, this.low) > 0) copyKey(key, this.low);
  }

  #lowerHigh(key: Scratch): void {
    if (!this.hasHigh || compareScratches(key, this.high) < 0) copyKey(key, this.high);
    this.hasHigh = true;
  }
}
