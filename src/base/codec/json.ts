// The coders of `codecs.json`, which refuse what JSON would silently turn into something else.
import { describe, ignoreRejection, wrongType } from "../errors/arguments.ts";
import type { Scratch } from "../memory/scratch.ts";
import type { Coder } from "./coder.ts";
import { isPlain, type Loss, lossInJson, STRUCTURED } from "./json_loss.ts";
import { stringCoder } from "./text.ts";

const DIGIT_ZERO = 0x30;
/** Any number of so many digits is exact. */
const MAX_COUNT_DIGITS = 15;

type Holder = Record<string, unknown>;

function jsonCoder(stringify: (value: unknown) => string | undefined): Coder<unknown> {
  return {
    write(value: unknown, target: Scratch, limitBytes: number): void {
      const text = stringify(value);
      if (text === undefined) throw wrongType("A value for codecs.json", "valid in JSON", value);
      stringCoder.write(text, target, limitBytes);
    },
    read(source: Scratch, start: number, length: number): unknown {
      return readCount(source, start, length) ??
        JSON.parse(stringCoder.read(source, start, length));
    },
  };
}

/** A small whole number, such as a counter, is read several times as quickly as by `JSON.parse`. */
function readCount({ bytes }: Scratch, start: number, length: number): number | undefined {
  if (length === 0 || length > MAX_COUNT_DIGITS) return undefined;
  if (length > 1 && bytes[start] === DIGIT_ZERO) return undefined;
  let count = 0;
  for (let i = 0; i < length; i++) {
    const digit = bytes[start + i] - DIGIT_ZERO;
    if (digit < 0 || digit > 9) return undefined;
    count = 10 * count + digit;
  }
  return count;
}

function refusal({ what, remedy }: Loss, where = ""): TypeError {
  return new TypeError(`Cannot store ${what}${where}: codecs.json would lose it. ${remedy}`);
}

/** Looks at the value itself, and not into it: that would cost as much again as its text. */
function checkValue(value: unknown): void {
  const loss = lossInJson(value);
  if (loss !== undefined) throw refusal(loss);
  if (typeof value === "object" && value !== null) checkMemoized(value as Holder);
}

/** `memoize` of @std/cache wraps what the function returned or threw, which is the real value. */
function checkMemoized(record: Holder): void {
  const { kind } = record;
  if (kind !== "ok" && kind !== "promise" && kind !== "error") return;
  const outcome = kind === "error" ? record.error : record.value;
  const loss = lossInJson(outcome);
  if (loss === undefined || Object.keys(record).length !== 2) return;
  ignoreRejection(outcome);
  throw refusal(loss);
}

/** A replacer: `value` is `this[name]`, or what its `toJSON` gave. */
function checkPart(this: Holder, name: string, value: unknown): unknown {
  const loss = lossInJson(this[name]) ?? lossInJson(value) ?? lossByOmission(this, value);
  if (loss === undefined) return value;
  throw refusal(loss, ` under ${describe(name)}`);
}

/** A property that is `undefined` reads the same once it is left out, and methods are not data. */
function lossByOmission(holder: Holder, value: unknown): Loss | undefined {
  if (value === undefined) {
    return Array.isArray(holder) ? { what: "undefined", remedy: STRUCTURED } : undefined;
  }
  const isCode = typeof value === "function" || typeof value === "symbol";
  return isCode && isPlain(holder) ? { what: describe(value), remedy: "Leave it out." } : undefined;
}

/** A replacer that refuses all that JSON would drop or change, and so confuse with another key. */
function checkKeyPart(this: Holder, name: string, value: unknown): unknown {
  // `value` has been through `toJSON`, which would make a `Date` the same key as its text.
  const original = this[name];
  const loss = lossInJson(original);
  if (loss === undefined && isKeptInKey(original, value)) return value;
  throw new TypeError(
    "Each part of a key for codecs.json must be null, a boolean, a finite number, a string, an " +
      `array or a plain object: received ${loss?.what ?? describe(original)}. ` +
      (loss?.remedy ?? "Convert it first, or use another codec for the keys."),
  );
}

function isKeptInKey(original: unknown, serialized: unknown): boolean {
  if (original !== serialized) return false;
  if (typeof original === "object") return original === null || isPlain(original);
  return typeof original === "string" || typeof original === "boolean" || Number.isFinite(original);
}

export const jsonValueCoder: Coder<unknown> = jsonCoder((value) => {
  checkValue(value);
  return JSON.stringify(value);
});

/** For `debug`: it refuses a loss at any depth. */
export const checkedJsonValueCoder: Coder<unknown> = jsonCoder((value) => {
  checkValue(value);
  const isObject = typeof value === "object";
  return JSON.stringify(value, isObject ? checkPart : undefined);
});

export const jsonKeyCoder: Coder<unknown> = jsonCoder((key) => JSON.stringify(key, checkKeyPart));
