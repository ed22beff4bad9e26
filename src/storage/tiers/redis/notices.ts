// What a writer publishes, so that other machines evict their copies. Numbers are little-endian.
//
//   Notice: | version: 1 | sender: 16 | key length: 2 | key | key length | key | …
//   Sender: | 0xff | database: 3 | a hash of the origin: 12 |, or else | the origin's text: 16 |
//
// A notice with no keys stands for all of them. So does one that cannot be read.
//
// A server's databases share its channels, so a sender that knows its database names it. It does
// so inside the sender, which version 0.1.0 only compares with its own: that version reads both forms.
import { Buffer } from "node:buffer";
import { hashText } from "../../../base/memory/region.ts";

const FORMAT_VERSION = 1;
const SENDER_AT = 1;
const NAMES_DATABASE = 0xff;
const DATABASE_AT = 2;
const DATABASE_BYTES = 3;
const HASH_AT = 5;
const HASH_WORDS = 3;
const KEYS_AT = 17;
const KEY_LENGTH_BYTES = 2;

/** Who publishes a notice. */
export interface Sender {
  /** As in `TierWatcher`. */
  readonly origin: string;
  readonly database: number | undefined;
}

/** What a notice says. */
export interface Notice {
  /** Absent if the sender did not know it. Then the notice is for every database. */
  readonly database?: number;
  /** Absent for all keys. */
  readonly keys?: Uint8Array[];
}

export function encodeNotice({ origin, database }: Sender, keys: readonly Uint8Array[]): Buffer {
  const sizeBytes = keys.reduce((sum, key) => sum + KEY_LENGTH_BYTES + key.length, KEYS_AT);
  const notice = Buffer.alloc(sizeBytes);
  notice[0] = FORMAT_VERSION;
  if (database === undefined) {
    notice.write(origin, SENDER_AT, KEYS_AT - SENDER_AT, "latin1");
  } else {
    notice[SENDER_AT] = NAMES_DATABASE;
    notice.writeUIntLE(database, DATABASE_AT, DATABASE_BYTES);
    for (let word = 0; word < HASH_WORDS; word++) {
      notice.writeInt32LE(hashText(origin, word) | 0, HASH_AT + 4 * word);
    }
  }
  let at = KEYS_AT;
  for (const key of keys) {
    notice.writeUInt16LE(key.length, at);
    notice.set(key, at + KEY_LENGTH_BYTES);
    at += KEY_LENGTH_BYTES + key.length;
  }
  return notice;
}

/** Nothing if the notice comes from `origin` itself. */
export function decodeNotice(notice: Buffer, origin: string): Notice | undefined {
  if (notice[0] !== FORMAT_VERSION || notice.length < KEYS_AT) return {};
  const database = notice[SENDER_AT] === NAMES_DATABASE
    ? notice.readUIntLE(DATABASE_AT, DATABASE_BYTES)
    : undefined;
  const ownHeader = encodeNotice({ origin, database }, []);
  if (ownHeader.equals(notice.subarray(0, KEYS_AT))) return undefined;
  return { database, keys: decodeKeys(notice) };
}

function decodeKeys(notice: Buffer): Uint8Array[] | undefined {
  const keys: Uint8Array[] = [];
  let at = KEYS_AT;
  while (at + KEY_LENGTH_BYTES <= notice.length) {
    const start = at + KEY_LENGTH_BYTES;
    at = start + notice.readUInt16LE(at);
    keys.push(new Uint8Array(notice.subarray(start, at)));
  }
  return at === notice.length && keys.length > 0 ? keys : undefined;
}
