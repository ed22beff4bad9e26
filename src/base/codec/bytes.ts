import { wrongType } from "../errors/arguments.ts";
import type { Scratch } from "../memory/scratch.ts";
import type { Slab } from "../memory/slab.ts";
import { type Codec, type Coder, TooLong } from "./coder.ts";

/** One from another realm, such as a test runner's sandbox, counts. */
export function isBytes(value: unknown): value is Uint8Array {
  if (value instanceof Uint8Array) return true;
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";
}

/** Returns `value` if it is a `Uint8Array` that still has its bytes. */
export function checkBytes(name: string, value: unknown): Uint8Array {
  if (!isBytes(value)) throw wrongType(name, "a Uint8Array", value);
  if (!isDetached(value)) return value;
  throw new TypeError(
    `${name} has lost its bytes: its ArrayBuffer was transferred, as a byte stream does. Small ` +
      "arrays that are read from one structure share a buffer, unless it has `ownBuffers: true`.",
  );
}

/** Whether its buffer was transferred. Node 20 has no `detached` to ask, but `at` refuses it. */
export function isDetached(bytes: Uint8Array): boolean {
  if (bytes.length > 0) return false;
  try {
    bytes.at(0);
    return false;
  } catch (error) {
    if ((error as Error).name === "TypeError") return true;
    throw error;
  }
}

/** The coder of a codec that works on whole arrays. It decodes copies from `slab`. */
export function wholeCoder<T>(whole: Pick<Codec<T>, "encode" | "decode">, slab: Slab): Coder<T> {
  function write(value: T, target: Scratch, limitBytes: number): void {
    const bytes = whole.encode(value);
    if (bytes.length > limitBytes) throw new TooLong(bytes.length);
    target.append(bytes);
  }
  function read(source: Scratch, start: number, length: number): T {
    return whole.decode(slab.copy(source.bytes, source.words, start, length));
  }
  return { whole, write, writePrefix: write, read };
}
