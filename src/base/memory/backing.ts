// What lies behind a region: a `SharedArrayBuffer`, or else a plain one. Only this file makes a
// region's buffer, or decides whether the one in a handle can be used.
import { checkFlag, formatBytes } from "../errors/arguments.ts";
import { collectBefore } from "./collector.ts";
import { isShared, Memory } from "./memory.ts";

export const HOW_TO_SHARE =
  "In a browser, sharing needs a cross-origin-isolated page: serve it with " +
  "`Cross-Origin-Opener-Policy: same-origin` and `Cross-Origin-Embedder-Policy: require-corp`.";

function canShare(): boolean {
  // Some edge runtimes define it as an alias of `ArrayBuffer`.
  return typeof SharedArrayBuffer === "function" &&
    isShared(new SharedArrayBuffer(0)) &&
    (globalThis as { crossOriginIsolated?: boolean }).crossOriginIsolated !== false;
}

function tryMemory(sizeBytes: number, shared: boolean): Memory | undefined {
  try {
    return new Memory(shared ? new SharedArrayBuffer(sizeBytes) : new ArrayBuffer(sizeBytes));
  } catch (error) {
    if ((error as Error).name === "RangeError") return undefined;
    throw error;
  }
}

function reserve(sizeBytes: number, shared: boolean): Memory {
  if (shared) collectBefore(sizeBytes);
  const memory = tryMemory(sizeBytes, shared);
  if (memory !== undefined) return memory;
  let limitBytes = 2 ** Math.ceil(Math.log2(sizeBytes) - 1);
  while (limitBytes > 1 && tryMemory(limitBytes, shared) === undefined) limitBytes /= 2;
  throw new RangeError(
    `Cannot reserve ${formatBytes(sizeBytes)}: this runtime's limit is about ` +
      `${formatBytes(limitBytes)}. Use a smaller capacity.`,
  );
}

/** Zeroed memory for a structure of this kind. `shared` is the user's option. */
export function createMemory(kind: string, sizeBytes: number, shared: boolean | undefined): Memory {
  if (checkFlag("shared", shared) === true && !canShare()) {
    throw new TypeError(`Cannot share a ${kind}: there is no SharedArrayBuffer. ${HOW_TO_SHARE}`);
  }
  return reserve(sizeBytes, shared ?? canShare());
}

/** The memory in a handle that may have come from another worker, unless it was lost on the way. */
export function openMemory(buffer: ArrayBufferLike): Memory | undefined {
  return isShared(buffer) ? new Memory(buffer) : undefined;
}
