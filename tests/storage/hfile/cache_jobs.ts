import { BufferPool } from "../../../mod.ts";
import { BucketCache } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import { withReader } from "./support.ts";

/** A pool whose one buffer is full of an earlier user's bytes. */
export function dirtyPool(byte) {
  const pool = BufferPool.create({ capacity: 2 ** 16, minPooledBytes: 0 }),
    buffer = pool.allocate(2 ** 16);
  buffer.unsafeBytes().fill(byte);
  buffer.release();
  return pool;
}

export function readAll({ path, handle }, { index, barrier }) {
  return withReader(
    path,
    { cache: BucketCache.attach(handle), pool: dirtyPool(index + 1) },
    (reader) => {
      barrier();
      return [...reader.cells()];
    },
  );
}
