// What a named file holds. Every version must be able to read `layout` and the flag.
//
//   0                                                   65,535             65,536
//   | its description, as JSON with `layout`, then zeros | the exposed flag | the region | signals |
import { readSync, statfsSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { formatBytes } from "../../base/errors/arguments.ts";
import { CapacityError, CorruptionError } from "../../base/errors/errors.ts";
import { SIGNAL_BYTES } from "../../base/memory/mapping.ts";
import { LAYOUT_VERSION } from "../../base/memory/region.ts";
import type { NamedFile } from "./named_file.ts";

/** A multiple of every page size. */
export const REGION_START = 2 ** 16;
const EXPOSED_FLAG = REGION_START - 1;
const ZEROS_BYTES = 2 ** 20;

/** What a joiner needs in place of a handle. */
export interface Description {
  readonly kind: string;
  readonly sizeBytes: number;
  readonly settings: string;
}

function fileBytes(regionBytes: number): number {
  return REGION_START + regionBytes + SIGNAL_BYTES;
}

function noRoom(file: NamedFile, regionBytes: number, freeBytes: number): CapacityError {
  return new CapacityError(
    `Cannot reserve ${formatBytes(regionBytes)} for ${file.path}: its file system has ` +
      `${formatBytes(freeBytes)} free. Use a smaller \`capacity\`, or another \`directory\`, or ` +
      "make /dev/shm larger, as with Docker's --shm-size.",
  );
}

function fillWithZeros(file: NamedFile, sizeBytes: number): void {
  const zeros = new Uint8Array(ZEROS_BYTES);
  let at = 0;
  while (at < sizeBytes) {
    at += writeSync(file.descriptor, zeros, 0, Math.min(zeros.length, sizeBytes - at), at);
  }
}

/** Gives an empty file all its blocks now. A page that could get none later would be a `SIGBUS`. */
export function reserve(file: NamedFile, regionBytes: number): void {
  const sizeBytes = fileBytes(regionBytes);
  const { blocks, bavail, bsize } = statfsSync(dirname(file.path));
  const freeBytes = bavail * bsize;
  // One that has no limit reports no blocks.
  if (blocks > 0 && freeBytes < sizeBytes) throw noRoom(file, regionBytes, freeBytes);
  if (file.system.allocate(file.descriptor, sizeBytes)) return;
  try {
    fillWithZeros(file, sizeBytes);
  } catch (error) {
    const isFull = (error as { code?: string }).code === "ENOSPC";
    throw isFull ? noRoom(file, regionBytes, file.sizeBytes) : error;
  }
}

export function writeDescription(file: NamedFile, description: Description): void {
  const bytes = new TextEncoder().encode(
    JSON.stringify({ layout: LAYOUT_VERSION, ...description }),
  );
  if (bytes.length >= EXPOSED_FLAG) {
    throw new RangeError(`The codecs' names must fit in ${formatBytes(REGION_START)}.`);
  }
  writeSync(file.descriptor, bytes, 0, bytes.length, 0);
}

/** Says that a user has been given some of the region itself, which may outlive any lock. */
export function markExposed(file: NamedFile): void {
  writeSync(file.descriptor, Uint8Array.of(1), 0, 1, EXPOSED_FLAG);
}

export function isExposed(file: NamedFile): boolean {
  const flag = new Uint8Array(1);
  readSync(file.descriptor, flag, 0, 1, EXPOSED_FLAG);
  return flag[0] !== 0;
}

function parse(bytes: Uint8Array): Partial<Description & { layout: number }> {
  try {
    return Object(JSON.parse(new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(0)))));
  } catch {
    return {};
  }
}

/** Returns only a description whose whole region lies in the file. */
export function readDescription(file: NamedFile): Description {
  const bytes = new Uint8Array(REGION_START);
  readSync(file.descriptor, bytes, 0, bytes.length, 0);
  const { layout, kind, sizeBytes, settings } = parse(bytes);
  if (layout !== undefined && layout !== LAYOUT_VERSION) {
    throw new TypeError(
      `Cannot open ${file.path}: it is in use with layout version ${layout}, and this Coppice has ` +
        `version ${LAYOUT_VERSION}. Stop all its processes first, or use another name.`,
    );
  }
  const isWhole = typeof sizeBytes === "number" && fileBytes(sizeBytes) === file.sizeBytes;
  if (isWhole && typeof kind === "string" && typeof settings === "string") {
    return { kind, sizeBytes, settings };
  }
  throw new CorruptionError(
    `Cannot open ${file.path}: another program has cut it short, or written to it. Stop all its ` +
      "processes, or use another name.",
  );
}
