// After a crash, the log becomes a file of the store. That needs no memstore, so it works whatever
// `memstoreBytes` is now, and one commit both adds the file and drops the log.
import { Scratch } from "../../../base/memory/scratch.ts";
import { isDiskFull } from "../../disk/errors.ts";
import { type Files, readAll } from "../../disk/files.ts";
import { damaged } from "../../hfile/errors.ts";
import { compareRuns } from "../../hfile/format/bytes.ts";
import type { Compression } from "../../hfile/format/compression.ts";
import type { Layers } from "../access/layers.ts";
import { FileWriter } from "../files/file_writer.ts";
import { Folder, pathOfLog, withFile } from "../files/folder.ts";
import type { LogName, Manifest } from "../files/manifest.ts";
import { FULL } from "../memstore/memstore.ts";
import { copyInto, markPresent } from "../memstore/stored_form.ts";
import type { Entry } from "../merge.ts";
import { AS_WRITER } from "../shared/control.ts";
import { fileSetOf } from "../shared/file_sets.ts";
import { MAX_LOG_BYTES, parseLog } from "./format.ts";

function compareKeys(a: Entry, b: Entry): number {
  return compareRuns(a.batch.bytes, a.keyAt, a.keyBytes, b.batch.bytes, b.keyAt, b.keyBytes);
}

/** The last entry of each key in a log, in the order of the keys. It changes nothing. */
function readLog(files: Files, folder: string, { number, salt }: LogName): Entry[] {
  const path = pathOfLog(folder, number);
  const log = new Scratch();
  withFile(files, path, "r", (descriptor) => {
    const sizeBytes = files.size(descriptor);
    if (sizeBytes > MAX_LOG_BYTES) throw damaged(path, MAX_LOG_BYTES, "it is too large for a log");
    log.reserve(sizeBytes);
    log.length = sizeBytes;
    const isWhole = readAll(files, descriptor, log.bytes.subarray(0, sizeBytes), 0);
    if (!isWhole) throw damaged(path, 0, "it was cut while it was read");
  });
  // The sort is stable, so the last of a key's entries is its newest.
  const sorted = parseLog(path, log, salt).sort(compareKeys);
  const isNewest = (entry: Entry, i: number): boolean =>
    i + 1 === sorted.length || compareKeys(entry, sorted[i + 1]) !== 0;
  return sorted.filter(isNewest);
}

/** Replaces the folder's log with a file of its entries. */
function writeFile(folder: Folder, entries: readonly Entry[], compression: Compression): void {
  folder.settle();
  const output = new FileWriter(folder, compression);
  try {
    for (const entry of entries) output.add(entry);
    folder.commit({ files: [...output.finish(), ...folder.records], log: undefined });
  } finally {
    output.close();
  }
}

/** False if they do not fit. The log stays until that memstore is flushed. */
function writeMemstore(layers: Layers, entries: readonly Entry[]): boolean {
  const key = new Scratch();
  const stored = new Scratch();
  try {
    layers.enter(AS_WRITER);
    layers.control.markWritten(layers.active);
    return entries.every(({ batch: { bytes }, keyAt, keyBytes, valueAt, valueBytes, isDelete }) => {
      copyInto(key, bytes.subarray(keyAt, keyAt + keyBytes));
      copyInto(stored, bytes.subarray(valueAt, valueAt + valueBytes));
      if (!isDelete) markPresent(stored);
      return layers.memstore(layers.active).put(key, stored) !== FULL;
    });
  } finally {
    layers.leave();
  }
}

/** Comes before maintenance starts. Returns the manifest as it is afterwards. */
export function replayLog(files: Files, layers: Layers, manifest: Manifest): Manifest {
  if (manifest.log === undefined) return manifest;
  const { control } = layers;
  const { folder: path, compression } = control.settings;
  const entries = readLog(files, path, manifest.log);
  const folder = new Folder(files, path, manifest);
  try {
    writeFile(folder, entries, compression);
    control.publish(fileSetOf(0, folder.records));
  } catch (error) {
    // A store on a full disk can still be read, as long as its manifest is not in doubt.
    const isReadable = isDiskFull(error) && folder.isSettled && writeMemstore(layers, entries);
    if (!isReadable) throw error;
  }
  return folder.manifest;
}
