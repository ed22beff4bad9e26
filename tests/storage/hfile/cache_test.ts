import { join } from "node:path";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs } from "../../../mod.ts";
import { BucketCache } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import { withFolder } from "../disk/support.ts";
import { runWorkers } from "../../harness/workers.ts";
import { dirtyPool } from "./cache_jobs.ts";
import { cellOf, numberedCells, rowName, withFile, withReader, writeCells } from "./support.ts";

const newCache = () => BucketCache.create({ capacity: 2 ** 20, values: codecs.bytes });
const sorted = (cache) => [...cache].sort(([a], [b]) => a < b ? -1 : 1);
const readAll = (path, options) =>
  withReader(path, options, (reader) => [[...reader.cells()], reader.stats()]);
const CELLS = numberedCells(300), SMALL = { blockBytes: 512, indexBlockBytes: 256 };

describe("the block cache", () => {
  it("serves a second reader with no read of the disk, whatever its codecs", () =>
    withFile(CELLS, SMALL, async (path) => {
      for (const options of [{}, { keys: codecs.bytes, values: codecs.bytes }]) {
        const cache = BucketCache.create({ capacity: 2 ** 20, ...options });
        const [, first] = await readAll(path, { cache }),
          [cells, second] = await readAll(path, { cache });
        assertEquals([cells, second.diskReads, second.cacheReads], [CELLS, 0, first.diskReads]);
        assertEquals(cache.size, first.diskReads);
      }
    }));

  it("holds the same bytes for a block, whatever the buffer that it was read into held", async () => {
    for (const compression of ["none", "gzip", "snappy"]) {
      await withFile(CELLS, { ...SMALL, compression }, async (path) => {
        const caches = [newCache(), newCache()], pools = [dirtyPool(0x55), dirtyPool(0xaa)];
        await readAll(path, { cache: caches[0], pool: pools[0] });
        // In the other order, so that the last block unpacked differs too.
        await withReader(
          path,
          { cache: caches[1], pool: pools[1] },
          (reader) => [...reader.cells({ reverse: true })],
        );
        assertEquals(sorted(caches[0]), sorted(caches[1]));
        assert(pools[0].stats().pooledAllocations > caches[0].size);
        assertEquals(pools[0].stats().usedBuffers, 0);
      });
    }
  });

  it("keeps one copy of each block when two workers cache it at once", () =>
    withFile(CELLS, { ...SMALL, compression: "gzip" }, async (path) => {
      const shared = newCache(),
        alone = newCache(),
        jobs = new URL("./cache_jobs.ts", import.meta.url);
      assertEquals(await runWorkers(jobs, "readAll", 2, { path, handle: shared.handle }), [
        CELLS,
        CELLS,
      ]);
      await readAll(path, { cache: alone });
      assertEquals([sorted(shared), shared.stats().refusals], [sorted(alone), 0]);
    }));

  it("keeps index and bloom blocks while data blocks are evicted", () =>
    withFile(CELLS, SMALL, (path) => {
      const cache = newCache();
      return withReader(path, { cache }, (reader) => {
        reader.get(rowName(150));
        const before = reader.stats().diskReads;
        for (let i = 0; i < 2 * 10_000; i++) {
          cache.set(`filler ${i >> 1}`, new Uint8Array(500)), cache.get(`filler ${i >> 1}`);
        }
        reader.get(rowName(150));
        assertEquals([before, reader.stats().diskReads], [3, 4]);
      });
    }));

  it("evicts the blocks of one file together, and never takes a new file for the one it replaced", () =>
    withFolder(async (folder) => {
      const cache = newCache(), [one, other] = [join(folder, "one"), join(folder, "other")];
      for (const value of ["old", "new", "end"]) {
        const cells = numberedCells(50, value);
        assertEquals((await readAll(await writeCells(one, cells, SMALL), { cache }))[0], cells);
      }
      cache.clear();
      const [, { diskReads }] = await readAll(await writeCells(other, CELLS, SMALL), { cache });
      await withReader(one, { cache }, (reader) => {
        assertEquals([...reader.cells()].length, 50);
        assertEquals([reader.evict(), cache.size], [reader.stats().diskReads, diskReads]);
      });
    }));

  it("serves blocks that it stores in pieces, and those that are too large for it", () => {
    const cells = [200_000, 400_000].map((size) =>
      cellOf(`row ${size}`, { value: new Uint8Array(size).fill(7) })
    );
    return withFile(cells, {}, async (path) => {
      const cache = newCache();
      await readAll(path, { cache });
      assertEquals(await readAll(path, { cache }), [cells, {
        diskReads: 1,
        cacheReads: 1,
        bloomSkips: 0,
      }]);
    });
  });
});
