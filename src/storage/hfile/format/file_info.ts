// The file info: a map of names to bytes, as protobuf or, in older files, as Hadoop writes one.
import { isBytes } from "../../../base/errors/byte_arrays.ts";
import { compareBytes, printable, utf8 } from "./bytes.ts";
import { expect, Malformed } from "../errors.ts";
import { ByteReader } from "./byte_reader.ts";
import { ByteWriter } from "./byte_writer.ts";

export const LAST_KEY = "hfile.LASTKEY";
/** Present if each cell has a length of tags. */
export const MAX_TAGS_LENGTH = "hfile.MAX_TAGS_LEN";
/** 1 if each cell has a sequence number. */
export const CELL_VERSION = "KEY_VALUE_VERSION";
export const BLOOM_TYPE = "BLOOM_FILTER_TYPE";

const PROTOBUF_MAGIC = utf8("PBUF");
/** A real file has a few dozen. Each costs far more memory than the two bytes that it may take. */
const MAX_ENTRIES = 65_536;
const MAX_NAME_BYTES = 4096;

export type FileInfo = Map<string, Uint8Array>;

function* pairsOf(payload: Uint8Array): Generator<[unknown, unknown]> {
  const input = new ByteReader(payload);
  if (compareBytes(payload.subarray(0, 4), PROTOBUF_MAGIC) === 0) {
    input.take(4);
    for (const [field, bytes] of input.message().fields()) {
      if (field !== 1 || typeof bytes === "number") continue;
      const pair: unknown[] = [];
      for (const [part, value] of new ByteReader(bytes).fields()) if (part <= 2) pair[part] = value;
      yield [pair[1], pair[2]];
    }
    return;
  }
  for (let count = input.int32(); count > 0; count--) {
    const name = input.counted();
    input.byte();
    yield [name, input.counted()];
  }
}

/** The values are parts of `payload`. */
export function readFileInfo(payload: Uint8Array): FileInfo {
  const info: FileInfo = new Map();
  for (const [name, value] of pairsOf(payload)) {
    if (!(isBytes(name) && isBytes(value))) {
      throw new Malformed("an entry of the file info is incomplete");
    }
    info.set(printable(name, MAX_NAME_BYTES), value);
    expect(info.size <= MAX_ENTRIES, "the file info has too many entries");
  }
  return info;
}

export function fileInfoBytes(info: FileInfo): Uint8Array {
  const message = new ByteWriter();
  const output = new ByteWriter();
  for (const name of [...info.keys()].sort()) {
    message.field(1, new ByteWriter().field(1, utf8(name)).field(2, info.get(name)!).content);
  }
  output.append(PROTOBUF_MAGIC);
  return output.message(message.content).content;
}
