// The bytes of an entry, the same in a file, in Redis and in Deno KV. Numbers are little-endian.
//
//   0       4         5   6            8     12          20    …
//   | CRC32 | version | 0 | key length | tag | expiresAt | key | zeros, to a multiple of 8 | value |
//
// The checksum covers all that follows it.
import { crc32 } from "../disk/checksum.ts";
import type { TierEntry } from "./tier.ts";

const FORMAT_VERSION = 1;
const VERSION_AT = 4;
const KEY_LENGTH_AT = 6;
const TAG_AT = 8;
const EXPIRY_AT = 12;
const KEY_AT = 20;
const CHECKSUM_AT = 0;
const LITTLE_ENDIAN = true;

/** The fixed fields pass through here: a `DataView` for each entry would cost more. */
const fieldBytes = new Uint8Array(KEY_AT);
const fields = new DataView(fieldBytes.buffer);

function valueStart(key: Uint8Array): number {
  return KEY_AT + key.length + 7 & ~7;
}

export function entryBytes(key: Uint8Array, entry: TierEntry): number {
  return valueStart(key) + entry.value.length;
}

/** Fills `target`, which has exactly `entryBytes`, and returns it. */
export function encodeEntry<Bytes extends Uint8Array>(
  key: Uint8Array,
  entry: TierEntry,
  target: Bytes,
): Bytes {
  fields.setUint16(VERSION_AT, FORMAT_VERSION, LITTLE_ENDIAN);
  fields.setUint16(KEY_LENGTH_AT, key.length, LITTLE_ENDIAN);
  fields.setUint32(TAG_AT, entry.tag, LITTLE_ENDIAN);
  fields.setFloat64(EXPIRY_AT, entry.expiresAt, LITTLE_ENDIAN);
  target.set(fieldBytes);
  target.set(key, KEY_AT);
  target.fill(0, KEY_AT + key.length, valueStart(key));
  target.set(entry.value, valueStart(key));
  const checksum = crc32(target.subarray(VERSION_AT));
  for (let i = 0; i < VERSION_AT; i++) target[i] = checksum >>> 8 * i;
  return target;
}

/**
 * The entry in `bytes` from `start` to `end`, with no copy. Nothing if they are damaged, of another
 * version, or another key's.
 */
export function decodeEntry(
  key: Uint8Array,
  bytes: Uint8Array,
  start = 0,
  end: number = bytes.length,
): TierEntry | undefined {
  if (end - start < valueStart(key)) return undefined;
  for (let i = 0; i < KEY_AT; i++) fieldBytes[i] = bytes[start + i];
  if (fields.getUint16(VERSION_AT, LITTLE_ENDIAN) !== FORMAT_VERSION) return undefined;
  if (fields.getUint16(KEY_LENGTH_AT, LITTLE_ENDIAN) !== key.length) return undefined;
  for (let i = 0; i < key.length; i++) if (bytes[start + KEY_AT + i] !== key[i]) return undefined;
  // Plain views, since a `Buffer` has a slower `subarray`, and a `slice` that does not copy.
  const { buffer, byteOffset } = bytes;
  const from = (at: number): Uint8Array =>
    new Uint8Array(buffer, byteOffset + start + at, end - start - at);
  if (crc32(from(VERSION_AT)) !== fields.getUint32(CHECKSUM_AT, LITTLE_ENDIAN)) return undefined;
  return {
    value: from(valueStart(key)),
    expiresAt: fields.getFloat64(EXPIRY_AT, LITTLE_ENDIAN),
    tag: fields.getUint32(TAG_AT, LITTLE_ENDIAN),
  };
}

/** Longer than this, an engine is told of no expiry: it might refuse the number. */
const CENTURY_MS = 100 * 365 * 86_400_000;

/** The whole milliseconds that an entry has left: 0 if none, and `undefined` if it lives on. */
export function lifetimeOf(entry: TierEntry): number | undefined {
  const leftMs = Math.ceil(entry.expiresAt - Date.now());
  return leftMs > CENTURY_MS ? undefined : Math.max(leftMs, 0);
}
