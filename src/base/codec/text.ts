import { describe, wrongType } from "../errors/arguments.ts";
import type { Scratch } from "../memory/scratch.ts";
import { type Coder, TooLong } from "./coder.ts";

/** Up to this length, a loop over ASCII beats a call into the runtime. */
const SHORT_LENGTH = 64;
const SHORT_DECODE_BYTES = 32;
const MAX_ASCII = 0x7f;
const MAX_BYTES_PER_CODE_UNIT = 3;

const encoder = new TextEncoder();
// A leading U+FEFF is part of the user's text.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const codesByLength: number[][] = Array.from(
  { length: SHORT_DECODE_BYTES + 1 },
  (_, length) => Array.from({ length }, () => 0),
);

function writeText(text: string, target: Scratch, limitBytes: number): void {
  if (typeof text !== "string") {
    throw wrongType("A key or value for codecs.string", "a string", text);
  }
  const length = text.length;
  if (length <= SHORT_LENGTH) {
    target.reserve(length);
    const { bytes, data, length: start } = target;
    const wordsEnd = length & ~3;
    let all = 0;
    for (let i = 0; i < wordsEnd; i += 4) {
      const first = text.charCodeAt(i);
      const second = text.charCodeAt(i + 1);
      const third = text.charCodeAt(i + 2);
      const fourth = text.charCodeAt(i + 3);
      data.setInt32(start + i, first | second << 8 | third << 16 | fourth << 24, true);
      all |= first | second | third | fourth;
    }
    for (let i = wordsEnd; i < length; i++) {
      const code = text.charCodeAt(i);
      bytes[start + i] = code;
      all |= code;
    }
    if (all <= MAX_ASCII) {
      target.length = start + length;
      return;
    }
  }
  writeUtf8(text, target, limitBytes);
}

function writeUtf8(text: string, target: Scratch, limitBytes: number): void {
  if (text.length > limitBytes) throw new TooLong(text.length);
  // UTF-8 would turn it into U+FFFD, and two different keys into one.
  if (!text.isWellFormed()) {
    throw new TypeError(`Cannot encode ${describe(text)} as UTF-8: it has a lone surrogate.`);
  }
  // First room for ASCII, then room for the worst case of whatever is left.
  let rest = text;
  let bytesEach = 1;
  while (rest !== "") {
    target.reserve(rest.length * bytesEach);
    const room = target.bytes.subarray(target.length, target.length + rest.length * bytesEach);
    const { read, written } = encoder.encodeInto(rest, room);
    target.length += written;
    rest = rest.slice(read);
    bytesEach = MAX_BYTES_PER_CODE_UNIT;
  }
}

function readText(source: Scratch, start: number, length: number): string {
  const bytes = source.bytes;
  if (length <= SHORT_DECODE_BYTES) {
    const codes = codesByLength[length];
    let all = 0;
    for (let i = 0; i < length; i++) {
      const code = bytes[start + i];
      codes[i] = code;
      all |= code;
    }
    if (all <= MAX_ASCII) return String.fromCharCode.apply(null, codes);
  }
  return decoder.decode(bytes.subarray(start, start + length));
}

/** UTF-8, which sorts by code point. */
export const stringCoder: Coder<string> = {
  write: writeText,
  read: readText,
  writePrefix: writeText,
};
