import { wrongType } from "../errors/arguments.ts";
import type { Scratch } from "../memory/scratch.ts";
import { type Coder, malformed } from "./coder.ts";

// A part of fixed size stands as it is. Any other ends with 00 00, and has 00 01 for each zero
// byte of its own. So tuples sort part by part, and leading parts are a prefix of the bytes.
const TERMINATOR_BYTES = 2;
const ESCAPED_ZERO = 1;

/** Escapes the bytes from `start` on, in place and from the back, and ends them. */
function escapeFrom(start: number, target: Scratch): void {
  let zeros = 0;
  for (let i = start; i < target.length; i++) {
    if (target.bytes[i] === 0) zeros++;
  }
  target.reserve(zeros + TERMINATOR_BYTES);
  const bytes = target.bytes;
  const end = target.length + zeros;
  let from = target.length - 1;
  let to = end - 1;
  while (from < to) {
    if (bytes[from] === 0) {
      bytes[to] = ESCAPED_ZERO;
      to--;
    }
    bytes[to] = bytes[from];
    to--;
    from--;
  }
  bytes[end] = 0;
  bytes[end + 1] = 0;
  target.length = end + TERMINATOR_BYTES;
}

/** Encodes arrays with one coder for each place. Reading unescapes the source in place. */
export function tupleCoder(parts: readonly Coder<unknown>[]): Coder<unknown[]> {
  function writeParts(values: unknown[], target: Scratch, limitBytes: number): void {
    for (let i = 0; i < values.length; i++) {
      const start = target.length;
      parts[i].write(values[i], target, limitBytes);
      if (parts[i].fixedBytes === undefined) escapeFrom(start, target);
    }
  }
  return {
    write(values: unknown[], target: Scratch, limitBytes: number): void {
      if (!Array.isArray(values) || values.length !== parts.length) {
        throw wrongType("A value for this tuple", `an array of ${parts.length}`, values);
      }
      writeParts(values, target, limitBytes);
    },
    writePrefix(values: unknown, target: Scratch, limitBytes: number): void {
      if (!Array.isArray(values) || values.length > parts.length) {
        throw wrongType("A prefix of this tuple", `an array of up to ${parts.length}`, values);
      }
      writeParts(values, target, limitBytes);
    },
    read(source: Scratch, start: number, length: number): unknown[] {
      const bytes = source.bytes;
      const end = start + length;
      let at = start;
      const values = parts.map((part) => {
        const first = at;
        if (part.fixedBytes !== undefined) {
          at += part.fixedBytes;
          if (at > end) throw malformed("tuple", length);
          return part.read(source, first, part.fixedBytes);
        }
        let to = first;
        while (at < end && (bytes[at] !== 0 || bytes[at + 1] !== 0)) {
          const byte = bytes[at];
          bytes[to] = byte;
          to++;
          at += byte === 0 ? 2 : 1;
        }
        at += TERMINATOR_BYTES;
        if (at > end) throw malformed("tuple", length);
        return part.read(source, first, to - first);
      });
      if (at < end) throw malformed("tuple", length);
      return values;
    },
  };
}
