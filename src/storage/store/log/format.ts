// The write-ahead log's bytes. Numbers have 32 bits, and are big-endian.
//
//   log      | "coppice-log\n" | salt | record | record | … | zeros |
//   record   | its own offset | length of the entries | their CRC32 | CRC32 of those three | entries |
//   entry    | key length | value length, or -1 for a delete | key | value |
//
// A record is synced before the next is begun, so only the last can be torn. The CRC32 of its head
// starts from the salt, which is random: no user's value, and no other log, can pass for a record.
import { Scratch } from "../../../base/memory/scratch.ts";
import { crc32 } from "../../disk/checksum.ts";
import { damaged } from "../../hfile/errors.ts";
import { compareBytes, utf8 } from "../../hfile/format/bytes.ts";
import type { Entry } from "../merge.ts";

/** No log is longer, which bounds the time and the memory of a replay. */
export const MAX_LOG_BYTES = 8 * 2 ** 20;
export const HEADER_BYTES = 16;

const MAGIC = utf8("coppice-log\n");
const LENGTH_AT = 4;
const ENTRIES_CRC_AT = 8;
const HEAD_CRC_AT = 12;
const HEAD_BYTES = 16;
const VALUE_LENGTH_AT = 4;
const KEY_AT = 8;
const DELETE_LENGTH = -1;

export function headerOf(salt: number): Uint8Array {
  const header = new Uint8Array(HEADER_BYTES);
  header.set(MAGIC);
  new DataView(header.buffer).setUint32(MAGIC.length, salt);
  return header;
}

/** One record, as it is put together. */
export class RecordBuilder {
  /** The size of the keys and values so far. */
  contentBytes = 0;
  readonly #record = new Scratch();

  get sizeBytes(): number {
    return this.#record.length;
  }

  get isEmpty(): boolean {
    return this.sizeBytes === HEAD_BYTES;
  }

  begin(): void {
    this.#record.trim();
    this.#record.length = HEAD_BYTES;
    this.contentBytes = 0;
  }

  /** With no value, it is a delete. */
  add(key: Scratch, value: Scratch | undefined): void {
    const record = this.#record;
    record.reserve(KEY_AT);
    record.data.setInt32(record.length, key.length);
    record.data.setInt32(record.length + VALUE_LENGTH_AT, value?.length ?? DELETE_LENGTH);
    record.length += KEY_AT;
    record.append(key.bytes.subarray(0, key.length));
    if (value !== undefined) record.append(value.bytes.subarray(0, value.length));
    this.contentBytes += key.length + (value?.length ?? 0);
  }

  /** Its bytes, for this offset of a log, with so many zeros after them. */
  finish(offset: number, salt: number, zeroBytes: number): Uint8Array {
    this.#record.reserve(zeroBytes);
    const { bytes, data, length } = this.#record;
    data.setUint32(0, offset);
    data.setUint32(LENGTH_AT, length - HEAD_BYTES);
    data.setUint32(ENTRIES_CRC_AT, crc32(bytes.subarray(HEAD_BYTES, length)));
    data.setUint32(HEAD_CRC_AT, crc32(bytes.subarray(0, HEAD_CRC_AT), salt));
    return bytes.fill(0, length, length + zeroBytes).subarray(0, length + zeroBytes);
  }
}

/** The entries of a whole log, oldest first. A torn last record is left out. */
export function parseLog(path: string, log: Scratch, salt: number): Entry[] {
  const header = log.bytes.subarray(0, Math.min(log.length, HEADER_BYTES));
  if (compareBytes(header, headerOf(salt)) !== 0) {
    throw damaged(path, 0, "it does not start as the log that the manifest names");
  }
  const entries: Entry[] = [];
  let offset = HEADER_BYTES;
  while (isWholeRecord(log, offset, salt)) {
    const end = endOfRecord(log, offset);
    parseEntries(path, log, offset + HEAD_BYTES, end, entries);
    offset = end;
  }
  // Its length cannot be trusted, so a later record may start anywhere.
  for (let later = offset + 1; later < log.length; later++) {
    if (!isHead(log, later, salt)) continue;
    throw damaged(path, offset, `a record fails its checksum, and another follows at ${later}`);
  }
  return entries;
}

function isHead({ bytes, data, length }: Scratch, offset: number, salt: number): boolean {
  if (offset + HEAD_BYTES > length || data.getUint32(offset) !== offset) return false;
  const checksum = crc32(bytes.subarray(offset, offset + HEAD_CRC_AT), salt);
  return checksum === data.getUint32(offset + HEAD_CRC_AT);
}

function endOfRecord({ data }: Scratch, offset: number): number {
  return offset + HEAD_BYTES + data.getUint32(offset + LENGTH_AT);
}

function isWholeRecord(log: Scratch, offset: number, salt: number): boolean {
  if (!isHead(log, offset, salt)) return false;
  const end = endOfRecord(log, offset);
  if (end > log.length) return false;
  const checksum = crc32(log.bytes.subarray(offset + HEAD_BYTES, end));
  return checksum === log.data.getUint32(offset + ENTRIES_CRC_AT);
}

function parseEntries(path: string, log: Scratch, start: number, end: number, into: Entry[]): void {
  let at = start;
  while (at < end) {
    const keyAt = at + KEY_AT;
    const keyBytes = log.data.getUint32(at);
    const isDelete = log.data.getInt32(at + VALUE_LENGTH_AT) === DELETE_LENGTH;
    const valueAt = keyAt + keyBytes;
    const valueBytes = isDelete ? 0 : log.data.getUint32(at + VALUE_LENGTH_AT);
    if (valueAt + valueBytes > end) throw damaged(path, at, "an entry runs past its record");
    into.push({ batch: log, keyAt, keyBytes, valueAt, valueBytes, isDelete });
    at = valueAt + valueBytes;
  }
}
