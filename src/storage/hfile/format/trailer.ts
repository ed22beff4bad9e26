// Trailer: | magic | fields, as protobuf from version 2.2 on | zeros | minor: 1 | major: 3 |
import { isBytes } from "../../../base/errors/byte_arrays.ts";
import { compareBytes, int32At, printable, utf8 } from "./bytes.ts";
import type { Compression } from "./compression.ts";
import { expect, Malformed, unsupported } from "../errors.ts";
import { ByteReader } from "./byte_reader.ts";
import { ByteWriter } from "./byte_writer.ts";

export const MAX_TRAILER_BYTES = 4096;
const MAGIC = utf8('TRABLK"$');
const WRITTEN_VERSION = 3 << 24 | 3;
const FIXED_COMPARATOR_BYTES = 128;

const CODECS = ["LZO", "gzip", "none", "snappy", "LZ4", "BZIP2", "ZSTD", "BROTLI", "LZMA"];

/** The numeric fields. The first is protobuf's field 1, and so on. */
const NUMBERS = [
  "fileInfoOffset",
  "loadOnOpenOffset",
  "indexBytes",
  "uncompressedBytes",
  "rootEntries",
  "metaEntries",
  "cellCount",
  "indexLevels",
  "firstDataOffset",
  "lastDataOffset",
] as const;
const COMPARATOR = 11;
const CODEC = 12;
const ENCRYPTION_KEY = 13;
/** The order of the fields before version 2.2, and which of them have 32 bits. */
const FIXED_ORDER = [1, 2, 5, 3, 6, 4, 7, CODEC, 8, 9, 10];
const FIXED_NARROW = [5, 6, CODEC, 8];

export type TrailerFields = Record<typeof NUMBERS[number], number> & {
  comparator: string;
  compression: Compression;
};

export type Trailer = TrailerFields & { major: number; minor: number; sizeBytes: number };

type Fields = Map<number, number | Uint8Array>;

function readFixedFields(input: ByteReader): Fields {
  const fields: Fields = new Map();
  for (const field of FIXED_ORDER) {
    fields.set(field, FIXED_NARROW.includes(field) ? input.int32() : input.int64());
  }
  const name = input.take(FIXED_COMPARATOR_BYTES);
  return fields.set(COMPARATOR, name.includes(0) ? name.subarray(0, name.indexOf(0)) : name);
}

function compressionOf(path: string, codec: number | Uint8Array | undefined): Compression {
  const name = codec === undefined ? "none" : CODECS[typeof codec === "number" ? codec : -1];
  if (name === "none" || name === "gzip" || name === "snappy") return name;
  if (name === undefined) throw new Malformed("the trailer names no known compression codec");
  throw unsupported(path, `the compression codec ${name}`);
}

/** Parses the trailer at the end of `tail`. */
export function readTrailer(path: string, tail: Uint8Array): Trailer {
  const version = int32At(tail, tail.length - 4);
  const major = version & 0xffffff;
  const minor = version >>> 24;
  const sizeBytes = major === 1 ? 60 : major === 2 ? 212 : MAX_TRAILER_BYTES;
  const input = new ByteReader(tail.subarray(-sizeBytes, -4));
  expect(
    major > 0 && tail.length >= sizeBytes && compareBytes(input.take(MAGIC.length), MAGIC) === 0,
    "there is no trailer, so the file is truncated or is not an HFile",
  );
  if (major !== 2 && major !== 3) throw unsupported(path, `HFile version ${major}`);
  const fields = major === 2 && minor < 2
    ? readFixedFields(input)
    : new Map(input.message().fields());
  if (fields.has(ENCRYPTION_KEY)) throw unsupported(path, "encryption");
  const numbers = NUMBERS.map((name, i) => [name, fields.get(i + 1) ?? 0]);
  expect(numbers.every(([, value]) => typeof value === "number"), "a trailer field is no number");
  const comparator = fields.get(COMPARATOR);
  return {
    ...Object.fromEntries(numbers),
    comparator: isBytes(comparator) ? printable(comparator) : "",
    compression: compressionOf(path, fields.get(CODEC)),
    major,
    minor,
    sizeBytes,
  };
}

/** A trailer of version 3.3. */
export function trailerBytes(trailer: TrailerFields): Uint8Array {
  const message = new ByteWriter();
  const output = new ByteWriter();
  NUMBERS.forEach((name, i) => message.field(i + 1, trailer[name]));
  message.field(COMPARATOR, utf8(trailer.comparator));
  message.field(CODEC, CODECS.indexOf(trailer.compression));
  output.append(MAGIC);
  output.message(message.content).append(new Uint8Array(MAX_TRAILER_BYTES - 4 - output.length));
  return output.int32(WRITTEN_VERSION).content;
}
