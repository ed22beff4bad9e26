// Which of a cluster's slots a key is in, as the Redis Cluster specification defines it. Some
// clients go wrong where an empty tag comes first, as in `[{},{}]`.
import { Buffer } from "node:buffer";
import type { Argument } from "./clients.ts";

const SLOT_COUNT = 16_384;
const CRC_POLYNOMIAL = 0x1021;
const OPENING_BRACE = "{".charCodeAt(0);
const CLOSING_BRACE = "}".charCodeAt(0);

/** CRC-16/XMODEM. */
function crc16(bytes: Uint8Array): number {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) {
      const carry = crc >> 15;
      crc = ((crc << 1) ^ (carry * CRC_POLYNOMIAL)) & 0xffff;
    }
  }
  return crc;
}

/** A name with a prefix before it: text if the name is. */
export function withPrefix(prefix: string, name: Argument): Argument {
  if (prefix === "") return name;
  return typeof name === "string" ? prefix + name : Buffer.concat([Buffer.from(prefix), name]);
}

/** The slot of a key, given the whole name that the server sees. */
export function slotOf(name: Argument): number {
  const bytes = typeof name === "string" ? Buffer.from(name) : name;
  const opening = bytes.indexOf(OPENING_BRACE);
  const closing = opening < 0 ? -1 : bytes.indexOf(CLOSING_BRACE, opening);
  const hasTag = closing > opening + 1;
  return crc16(hasTag ? bytes.subarray(opening + 1, closing) : bytes) % SLOT_COUNT;
}

/** A plain name in a slot, found by trial. That takes some milliseconds. */
export function nameInSlot(slot: number): string {
  let candidate = 0;
  while (slotOf(String(candidate)) !== slot) candidate++;
  return String(candidate);
}
