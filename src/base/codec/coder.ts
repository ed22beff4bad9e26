import type { Scratch } from "../memory/scratch.ts";

/**
 * Turns values into bytes and back. As keys, values sort by those bytes.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Codec, SkipListMap } from "@coppice/kernel";
 *
 * const flag: Codec<boolean> = {
 *   id: "flag/1",
 *   encode: (value) => Uint8Array.of(value ? 1 : 0),
 *   decode: (bytes) => bytes[0] === 1,
 * };
 * assert.equal(SkipListMap.create({ values: flag }).set("on", true).get("on"), true);
 * ```
 */
export interface Codec<T> {
  /** Names the encoding. `attach` and stored data are checked against it. */
  readonly id: string;
  /** The bytes of a value. They are copied, so the array may be reused. */
  encode(value: T): Uint8Array;
  /** The value of some bytes. They are an unshared copy, which it may keep. */
  decode(bytes: Uint8Array): T;
}

/** A codec as the kernel runs it: in and out of a scratch, with no array per call. */
export interface Coder<T> {
  /** Appends a value's bytes. It may stop with `TooLong` rather than pass `limitBytes`. */
  write(value: T, target: Scratch, limitBytes: number): void;
  read(source: Scratch, start: number, length: number): T;
  /** Appends what all keys with this prefix start with. Absent if keys have no prefixes. */
  writePrefix?(prefix: unknown, target: Scratch, limitBytes: number): void;
  /** Set if a value is an array of bytes at some stage: a copy can then be skipped. */
  readonly whole?: Pick<Codec<T>, "encode" | "decode">;
  /** Set if every value has this size. */
  readonly fixedBytes?: number;
}

/** Thrown by a coder for a value that is sure to pass the limit, before it does the work. */
export class TooLong extends RangeError {
  readonly atLeastBytes: number;

  constructor(atLeastBytes: number) {
    super(`Cannot encode ${atLeastBytes} bytes or more.`);
    this.atLeastBytes = atLeastBytes;
  }
}

/** The error for bytes that the codec `id` cannot have written. */
export function malformed(id: string, length: number): RangeError {
  return new RangeError(`Cannot decode these ${length} bytes: codecs.${id} did not write them.`);
}
