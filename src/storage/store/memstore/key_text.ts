import { Buffer } from "node:buffer";
import type { Scratch } from "../../../base/memory/scratch.ts";

/** A string with a character for each byte of a key, for a `Map` or a `Set`. */
export function keyText({ bytes, length }: Scratch): string {
  return Buffer.from(bytes.buffer, 0, length).toString("latin1");
}
