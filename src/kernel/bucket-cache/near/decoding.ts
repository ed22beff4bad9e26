// From a value's bytes to something that every caller can be given.
import { stringCoder } from "../../../base/codec/text.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Encoded } from "../../record/records.ts";

/** Few enough to pass as arguments. */
const CHUNK_BYTES = 1024;

/** How one codec's values are compared, decoded and frozen. */
export interface Decoder<V> {
  /** A string that is the same only for the same bytes. */
  textOf(copy: Encoded): string;
  /** It may spoil `copy`. */
  decode(copy: Encoded, text: string): V;
  /** Freezes all of a decoded value, or else none of it. */
  tryFreeze(value: V): boolean;
}

/** One character for each byte. */
export function bytesAsText(source: Encoded): string {
  const bytes = source instanceof Scratch ? source.bytes : source;
  let text = "";
  for (let start = 0; start < source.length; start += CHUNK_BYTES) {
    const chunk = bytes.subarray(start, Math.min(start + CHUNK_BYTES, source.length));
    text += Reflect.apply(String.fromCharCode, undefined, chunk);
  }
  return text;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

/** For what `JSON.parse` made: a tree of plain data, which may be deeper than the stack. */
function freezeJson(root: unknown): boolean {
  const waiting: unknown[] = [];
  let part = root;
  while (isObject(part)) {
    if (Array.isArray(part)) {
      for (const child of part) if (isObject(child)) waiting.push(child);
    } else {
      for (const name in part) {
        const child = part[name];
        if (isObject(child) && Object.hasOwn(part, name)) waiting.push(child);
      }
    }
    Object.freeze(part);
    part = waiting.pop();
  }
  return true;
}

/** Anything else can have state that `Object.freeze` does not reach. */
function isPlainData(part: object): boolean {
  const prototype = Object.getPrototypeOf(part);
  if (Array.isArray(part)) return prototype === Array.prototype;
  return prototype === Object.prototype || prototype === null;
}

/** For what any codec made, cycles included. It runs no getter. */
function freezeIfPlain(root: unknown): boolean {
  if (!isObject(root)) return typeof root !== "function";
  const parts = new Set<object>([root]);
  for (const part of parts) {
    if (!isPlainData(part)) return false;
    for (const name of Reflect.ownKeys(part)) {
      const property = Object.getOwnPropertyDescriptor(part, name)!;
      if (!("value" in property) || typeof property.value === "function") return false;
      if (isObject(property.value)) parts.add(property.value);
    }
  }
  for (const part of parts) Object.freeze(part);
  return true;
}

function readUtf8(copy: Encoded): string {
  return stringCoder.read(copy as Scratch, 0, copy.length);
}

// These two codecs make a text in any case, so it costs them nothing.
const JSON_DECODER: Decoder<unknown> = {
  textOf: readUtf8,
  decode: (_, text) => JSON.parse(text),
  tryFreeze: freezeJson,
};
const STRING_DECODER: Decoder<unknown> = {
  textOf: readUtf8,
  decode: (_, text) => text,
  tryFreeze: () => true,
};

export function decoderFor<V>(attachment: Attachment<unknown, V>): Decoder<V> {
  const signature = attachment.settings.values;
  if (signature === "json") return JSON_DECODER as Decoder<V>;
  if (signature === "string") return STRING_DECODER as Decoder<V>;
  return {
    textOf: bytesAsText,
    decode: (copy) => attachment.decodeValue(copy),
    tryFreeze: freezeIfPlain,
  };
}
