// A garbage collector does not count shared buffers. A program that makes and drops structures, and
// little else, would never run it, and so would never get their memory back.

/** Less growth than this, or than an eighth of the process, is not worth a collection. */
const LEAST_GROWTH_BYTES = 32 * 2 ** 20;
const GROWTH_SHARE = 1 / 8;
/** V8 does count plain buffers, and collects while these are alive. Untouched, they cost nothing. */
const BALLAST_BUFFERS = 6;
const BALLAST_BUFFER_BYTES = 64 * 2 ** 20;

interface Runtime {
  Bun?: { gc(isSynchronous: boolean): void };
  Deno?: { memoryUsage(): { rss: number } };
  process?: { memoryUsage?: { rss?(): number } };
}

const runtime = globalThis as Runtime;

/** The size of the buffers that this thread has met since it last looked at the process's size. */
let metBytes = 0;
/** The smallest that the process has been seen since the last collection. */
let leastResidentBytes = Infinity;

/**
 * Comes before this thread makes a shared buffer, or attaches to one. If the process has grown
 * much, earlier buffers may be garbage, and it prompts a collection. The first call does nothing.
 */
export function collectBefore(sizeBytes: number): void {
  if (metBytes >= LEAST_GROWTH_BYTES) {
    metBytes = 0;
    try {
      collectIfGrown();
    } catch {
      // A sandbox may hide the process's size, or refuse the ballast. Neither harms a structure.
    }
  }
  metBytes += sizeBytes;
}

function collectIfGrown(): void {
  const residentBytes = runtime.Deno?.memoryUsage().rss ?? runtime.process?.memoryUsage?.rss?.();
  if (residentBytes === undefined) return;
  leastResidentBytes = Math.min(leastResidentBytes, residentBytes);
  const allowedBytes = Math.max(LEAST_GROWTH_BYTES, GROWTH_SHARE * leastResidentBytes);
  if (residentBytes - leastResidentBytes < allowedBytes) return;
  leastResidentBytes = residentBytes;
  if (runtime.Bun !== undefined) return runtime.Bun.gc(true);
  Array.from({ length: BALLAST_BUFFERS }, () => new ArrayBuffer(BALLAST_BUFFER_BYTES));
}
