import * as fs from "node:fs";
import { promisify } from "node:util";
import { damaged } from "../../hfile/errors.ts";
import type { PinnedFile } from "./pinned_files.ts";

const CHUNK_BYTES = 2 ** 20;

/** The operations of `Files` that take long on a large file, so that the event loop goes on. */
export interface AsyncFiles {
  read(descriptor: number, target: Uint8Array, offset: number): Promise<number>;
  write(descriptor: number, bytes: Uint8Array): Promise<number>;
  sync(descriptor: number): Promise<void>;
}

export const realAsyncFiles: AsyncFiles = {
  read: (descriptor, target, offset) =>
    countOf((done) => fs.read(descriptor, target, 0, target.length, offset, done)),
  write: (descriptor, bytes) =>
    countOf((done) => fs.write(descriptor, bytes, 0, bytes.length, null, done)),
  sync: (descriptor) => promisify(fs.fsync)(descriptor),
};

function countOf(
  start: (done: (error: Error | null, count: number) => void) => void,
): Promise<number> {
  return new Promise((resolve, reject) => {
    start((error, count) => error ? reject(error) : resolve(count));
  });
}

/** Copies into a new file, and syncs that. A link would share the original's damage. */
export async function copyFile(files: AsyncFiles, from: PinnedFile, to: number): Promise<void> {
  const sizeBytes = from.record.bytes;
  const buffer = new Uint8Array(Math.min(sizeBytes, CHUNK_BYTES));
  let offset = 0;
  while (offset < sizeBytes) {
    const chunk = buffer.subarray(0, sizeBytes - offset);
    const readBytes = await files.read(from.descriptor, chunk, offset);
    if (readBytes === 0) throw damaged(from.path, offset, "it is truncated");
    // What a short write leaves out is read again.
    const writtenBytes = await files.write(to, chunk.subarray(0, readBytes));
    if (writtenBytes === 0) throw new Error("The disk accepted no bytes of a write.");
    offset += writtenBytes;
  }
  await files.sync(to);
}
