// Lays out and takes apart HFiles with none of the product's code, bar its checksums.
import { Buffer } from "node:buffer";
import { crc32 } from "../../../src/storage/disk/checksum.ts";

export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const int16 = (value) => Buffer.of(value >> 8, value);
export const int32 = (value) => Buffer.of(value >> 24, value >> 16, value >> 8, value);
export const int64 = (value) => join(int32(Math.floor(value / 2 ** 32)), int32(value));
const varint = (value) =>
  value < 128 ? Buffer.of(value) : join([value % 128 + 128], varint(Math.floor(value / 128)));
const delimited = (bytes) => join(varint(bytes.length), bytes);
const field = (number, value) =>
  typeof value === "number"
    ? join([number * 8], varint(value))
    : join([number * 8 + 2], delimited(Buffer.from(value)));

export const keyOf = (row) => join(int16(row.length), row, [1], "fq", int64(7), [4]);
export const cellBytes = (row, value = "v") =>
  join(int32(keyOf(row).length), int32(value.length), keyOf(row), value);

export function block(magic, payload, { packed = payload, sizeBytes = payload.length } = {}) {
  const stored = join(
    ...[magic, int32(packed.length + 4), int32(sizeBytes), int64(-1)],
    ...[[1], int32(2 ** 30), int32(33 + packed.length), packed],
  );
  return join(stored, int32(crc32(stored)));
}

export function innerIndex(entries) {
  let at = 0;
  const ends = entries.map(([, , row]) => int32(at += 12 + keyOf(row).length));
  const bodies = entries.map(([offset, size, row]) => join(int64(offset), int32(size), keyOf(row)));
  return join(int32(entries.length), int32(0), ...ends, ...bodies);
}

/**
 * A file of `body`, whose root has `entries`: `[offset, size, row]`. `fields` are the trailer's, by
 * number. `pack` compresses the blocks that are added here.
 */
export function fileOf(
  body,
  entries,
  { major = 3, minor = 3, fields = {}, info = {}, pack = (bytes) => bytes },
) {
  const wrap = (magic, payload) => block(magic, payload, { packed: pack(payload) });
  const root = join(
    ...entries.map(([offset, size, row]) =>
      join(int64(offset), int32(size), delimited(keyOf(row)))
    ),
  );
  const pairs = Object.entries(info).map(([name, value]) =>
    field(1, join(field(1, name), field(2, value)))
  );
  const all = {
    2: body.length,
    5: entries.length,
    7: entries.length,
    8: 1,
    11: "Plain",
    12: 2,
    ...fields,
  };
  const trailer = Buffer.alloc(major === 2 ? 212 : 4096);
  const fixed = () =>
    [1, 2, 5, 3, 6, 4, 7, 12, 8, 9, 10].map((n) =>
      ([5, 6, 8, 12].includes(n) ? int32 : int64)(all[n] ?? 0)
    );
  const message = () =>
    delimited(join(...Object.entries(all).map(([n, value]) => field(Number(n), value))));
  join('TRABLK"$', ...major === 2 && minor < 2 ? [...fixed(), all[11]] : [message()]).copy(trailer);
  trailer.set([minor, 0, 0, major], trailer.length - 4);
  const fileInfo = wrap("FILEINF2", join("PBUF", delimited(join(...pairs))));
  return join(body, wrap("IDXROOT2", root), wrap("IDXROOT2", join()), fileInfo, trailer);
}

/** A file with a data block for each of these lists of rows. */
export function fileOfRows(blocksOfRows, options = {}) {
  const { pack = (bytes) => bytes } = options, entries = [];
  let body = join();
  for (const rows of blocksOfRows) {
    const payload = join(...rows.map((row) => cellBytes(row)));
    const stored = block("DATABLK*", payload, { packed: pack(payload) });
    entries.push([body.length, stored.length, rows[0]]);
    body = join(body, stored);
  }
  return fileOf(body, entries, {
    ...options,
    fields: { 7: blocksOfRows.flat().length, ...options.fields },
  });
}

/** The blocks of a version 3 file, in order. */
export function blocksOf(file) {
  const blocks = [];
  for (let offset = 0; offset < file.length - 4096; offset += blocks.at(-1).sizeBytes) {
    blocks.push({
      offset,
      magic: file.toString("latin1", offset, offset + 8),
      sizeBytes: 33 + file.readInt32BE(offset + 8),
      previous: Number(file.readBigInt64BE(offset + 16)),
      payload: file.subarray(offset + 33, offset + file.readInt32BE(offset + 29)),
    });
  }
  return blocks;
}

/** The numbers in the trailer of a version 3 file, by field. */
export function trailerOf(file) {
  let at = file.length - 4096 + 8;
  const next = () => (file[at] & 127) + (file[at++] < 128 ? 0 : 128 * next());
  const fields = {};
  for (const length = next(), end = at + length; at < end;) {
    const tag = next(), value = fields[tag >> 3] = next();
    if (tag % 8 === 2) at += value;
  }
  return fields;
}
