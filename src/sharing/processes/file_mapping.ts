// One attachment's mapping of a named file. No buffer may ever lead to an address that is not
// mapped: that would be a segmentation fault. `Memory` lets go of the whole buffer before `close`,
// and never hands it out. What it does hand out may be kept or sent anywhere, so it stays mapped.
import { constants as limits } from "node:buffer";
import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { formatBytes } from "../../base/errors/arguments.ts";
import { type Mapping, SIGNAL_BYTES } from "../../base/memory/mapping.ts";
import { markExposed, REGION_START } from "./file_contents.ts";
import type { NamedFile } from "./named_file.ts";

/** Node 20 would abort, rather than throw. */
export function checkMappable(sizeBytes: number): void {
  const mostBytes = limits.MAX_LENGTH - SIGNAL_BYTES;
  if (sizeBytes <= mostBytes) return;
  throw new RangeError(
    `Cannot map ${formatBytes(sizeBytes)}: this runtime's limit is ` +
      `${formatBytes(mostBytes)}. Use a smaller capacity.`,
  );
}

/** By a descriptor of its own: a mapping keeps its open file, and so would keep a dead thread's locks. */
function mapRegion(file: NamedFile, sizeBytes: number): bigint {
  const descriptor = openSync(file.path, constants.O_RDWR | constants.O_NOFOLLOW);
  try {
    const opened = fstatSync(descriptor, { bigint: true });
    const locked = fstatSync(file.descriptor, { bigint: true });
    if (opened.ino !== locked.ino || opened.dev !== locked.dev) {
      throw new Error(`Cannot open ${file.path}: another program has just replaced it.`);
    }
    const address = file.system.map(descriptor, REGION_START, sizeBytes);
    if (address !== undefined) return address;
    throw new RangeError(
      `Cannot map ${formatBytes(sizeBytes)} of ${file.path}: this process is out of address ` +
        "space, or that file system cannot be mapped.",
    );
  } finally {
    closeSync(descriptor);
  }
}

/** Made inside the file's gate. */
export class FileMapping implements Mapping {
  readonly #file: NamedFile;
  readonly #address: bigint;
  readonly #sizeBytes: number;
  readonly #onClose: () => void;
  #isMapped = true;
  #isExposed = false;

  constructor(file: NamedFile, regionBytes: number, onClose: () => void) {
    checkMappable(regionBytes);
    this.#file = file;
    this.#sizeBytes = regionBytes + SIGNAL_BYTES;
    this.#onClose = onClose;
    file.endAbandonedMappings();
    this.#address = mapRegion(file, this.#sizeBytes);
    file.holdMapping(this.#address);
  }

  /** For the one `Memory` over this mapping. */
  makeBuffer(): ArrayBuffer {
    return this.#file.system.view(this.#address, this.#sizeBytes);
  }

  expose(start: number, length: number): Uint8Array {
    const isInside = this.#isMapped && start >= 0 && start + length <= this.#sizeBytes;
    if (length <= 0 || !isInside) return new Uint8Array(0);
    if (!this.#isExposed) markExposed(this.#file);
    this.#isExposed = true;
    return new Uint8Array(this.#file.system.view(this.#address + BigInt(start), length));
  }

  close(): void {
    if (this.#isMapped) {
      // Before the call: addresses that were unmapped twice might be another's by then.
      this.#isMapped = false;
      if (this.#isExposed) this.#file.system.blank(this.#address, this.#sizeBytes);
      else this.#file.system.unmap(this.#address, this.#sizeBytes);
    }
    this.#file.close();
    this.#onClose();
  }
}
