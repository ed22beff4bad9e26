// The manifest: a JSON file that says which HFiles make up a store, and with which codecs.
import type { Signature } from "../../../base/codec/codecs.ts";
import { crc32 } from "../../disk/checksum.ts";
import { utf8 } from "../../hfile/format/bytes.ts";
import { damaged, UnsupportedFormatError } from "../../hfile/errors.ts";

const FORMAT = "coppice-store";
/** A folder has version 2 for just as long as it has a log, which version 1 would not replay. */
const VERSION = 2;
const VERSION_WITHOUT_LOG = 1;
export const MAX_FILES = 64;

export interface FileRecord {
  readonly number: number;
  readonly bytes: number;
  readonly cells: number;
  /** How many of its cells mark a delete. */
  readonly deletes: number;
}

/** The log that holds what is newer than the files. */
export interface LogName {
  readonly number: number;
  readonly salt: number;
}

export interface Manifest {
  readonly keys: Signature;
  readonly values: Signature;
  /** Newest first. */
  readonly files: readonly FileRecord[];
  readonly log?: LogName | undefined;
}

export function totalOf(
  records: readonly FileRecord[],
  field: "bytes" | "cells" | "deletes",
): number {
  return records.reduce((sum, record) => sum + record[field], 0);
}

/** The checksum is of the other properties, in their order, as JSON with no spaces. */
function checksumOf(content: object): number {
  return crc32(utf8(JSON.stringify(content)));
}

export function manifestBytes({ keys, values, files, log }: Manifest): Uint8Array {
  const version = log === undefined ? VERSION_WITHOUT_LOG : VERSION;
  const content = { format: FORMAT, version, keys, values, files, log };
  return utf8(`${JSON.stringify({ ...content, checksum: checksumOf(content) })}\n`);
}

function isSignature(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0 && value.every(isSignature);
  return typeof value === "string" || typeof (value as { custom?: unknown })?.custom === "string";
}

function isFileRecord(file: FileRecord): boolean {
  const counts = [file?.number, file?.bytes, file?.cells, file?.deletes];
  return counts.every((count) => Number.isSafeInteger(count) && count >= 0) &&
    file.number < 2 ** 31;
}

function isLogName(log: LogName): boolean {
  return [log?.number, log?.salt].every((field) =>
    typeof field === "number" && field === field >>> 0
  );
}

export function parseManifest(path: string, bytes: Uint8Array): Manifest {
  let parsed;
  try {
    parsed = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw damaged(path, 0, "it is not JSON");
  }
  if (parsed?.format !== FORMAT) throw damaged(path, 0, "it is not the manifest of a store");
  const { checksum, ...content } = parsed;
  const { version, keys, values, files, log } = content;
  // A later version may be checked in another way.
  if (typeof version === "number" && version > VERSION) {
    throw new UnsupportedFormatError(
      `Cannot read ${path}: the store has format version ${version}, which is newer than this ` +
        `library's ${VERSION}. Upgrade Coppice.`,
    );
  }
  if (checksum !== checksumOf(content)) throw damaged(path, 0, "its checksum does not match");
  const hasFiles = Array.isArray(files) && files.length <= MAX_FILES && files.every(isFileRecord);
  const fitsVersion = log === undefined
    ? version === VERSION_WITHOUT_LOG
    : version === VERSION && isLogName(log);
  if (!fitsVersion || !isSignature(keys) || !isSignature(values) || !hasFiles) {
    throw damaged(path, 0, "it lacks a part that a manifest must have");
  }
  return { keys, values, files, log };
}
