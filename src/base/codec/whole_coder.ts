import type { Scratch } from "../memory/scratch.ts";
import type { Slab } from "../memory/slab.ts";
import { type Codec, type Coder, TooLong } from "./coder.ts";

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
