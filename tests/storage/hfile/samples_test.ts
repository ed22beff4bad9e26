import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe } from "@std/testing/bdd";
import { HFileReader, UnsupportedFormatError } from "../../../hfile.ts";
import { seededRandom } from "../../harness/random.ts";
import { blocksOf, int32 } from "./by_hand.ts";
import {
  cellsInRange,
  hex,
  itWithSamples,
  readableSamples,
  samplePath,
  withFile,
  withReader,
} from "./support.ts";

const COMPRESSIONS = { NONE: "none", GZ: "gzip", SNAPPY: "snappy" };
const CHECKSUMS = { CRC32: "crc32", CRC32C: "crc32c" };

describe("files that HBase and Hudi wrote", () => {
  itWithSamples("give the cells and the metadata that their sources do", async () => {
    const { files } = JSON.parse(readFileSync(samplePath("expected.json"), "utf8"));
    const readable = Object.entries(files).filter(([, facts]) => !facts.refuse);
    assert(readable.length >= 17);
    for (const [name, facts] of readable) {
      await withReader(samplePath(name), {}, (reader) => {
        const { info } = reader, cells = [...reader.cells()], hash = createHash("sha256");
        hash.update(
          Buffer.concat(
            cells.flatMap(({ row, value }) => [int32(row.length), row, int32(value.length), value]),
          ),
        );
        assertEquals(
          [info.majorVersion, info.minorVersion, info.compression, info.checksum, info.indexLevels],
          [
            facts.major,
            facts.minor,
            COMPRESSIONS[facts.compression],
            CHECKSUMS[facts.checksumType] ?? "none",
            facts.indexLevels,
          ],
          name,
        );
        assertEquals(
          [cells.length, hash.digest("hex")],
          [facts.entryCount, facts.cellsSha256],
          name,
        );
        assertEquals(cells.length === 0 ? null : hex(cells.at(-1).row), facts.lastRowHex, name);
        reader.verify();
      });
    }
  }, "expected.json");

  itWithSamples("seek to what a scan would find, between rows and on them", async () => {
    const random = seededRandom(1), pick = (items) => items[Math.floor(random() * items.length)];
    const names = ({ row, qualifier, timestamp, value }) =>
      `${hex(row)} ${qualifier} ${timestamp} ${value.length}`;
    assert(readableSamples().length >= 17);
    for (const name of readableSamples().filter((name) => !name.includes("empty"))) {
      await withReader(samplePath(name), {}, (reader) => {
        const cells = [...reader.cells()];
        for (let i = 0; i < (cells.length > 4000 ? 10 : 40); i++) {
          const { row } = pick(cells),
            near = pick([row, row, row.subarray(0, -1), Uint8Array.of(...row, 0)]);
          const range = {
            [pick(["gte", "gt", "lte", "lt", "prefix"])]: near,
            reverse: random() < 0.5,
            limit: 30,
          };
          assertEquals(
            [...reader.cells(range)].map(names),
            cellsInRange(cells, range).map(names),
            name,
          );
          assertEquals(
            reader.get(row).length,
            cellsInRange(cells, { gte: row, lte: row }).length,
            name,
          );
        }
      });
    }
  });

  itWithSamples(
    "are sought with one block from each level of the index",
    () =>
      withReader(samplePath("v3-gz-three-level-index.hfile"), {}, (reader) => {
        const [last] = reader.cells({ reverse: true, limit: 1 });
        assertEquals([reader.stats().diskReads, reader.get(last.row), reader.stats().diskReads], [
          3,
          [last],
          6,
        ]);
      }),
  );

  itWithSamples("have sequence numbers, meta blocks and bloom filters that are read", async () => {
    await withReader(samplePath("v3-none-bloom.hfile"), {}, (reader) => {
      const sequences = [...reader.cells()].map(({ sequence }) => Number(sequence));
      assertEquals(Math.max(...sequences), reader.info.fileInfo.get("MAX_MEMSTORE_TS_KEY")[7]);
      for (let i = 0; i < 100; i++) assertEquals(reader.get(`44 ${i}`), []);
      assert(reader.stats().bloomSkips >= 90);
    });
    await withReader(samplePath("v3-none-16k-blocks.hfile"), {}, (reader) => {
      const stored = blocksOf(readFileSync(reader.path)).find(({ magic }) => magic === "METABLKc");
      assertEquals(hex(reader.metaBlock(reader.info.metaBlocks[0])), hex(stored.payload));
      assertEquals(reader.metaBlock("absent"), undefined);
    });
  });

  itWithSamples("have the same bloom filter bits as ours for the same rows", async () => {
    const path = samplePath("v3-none-bloom.hfile");
    const foldedBits = (file) => {
      const { payload } = blocksOf(readFileSync(file)).find(({ magic }) => magic === "BLMFBLK2");
      return payload.reduce((bits, byte, i) => (bits[i % 16] |= byte, bits), new Uint8Array(16));
    };
    const cells = await withReader(path, {}, (reader) => [...reader.cells()]);
    await withFile(cells, {}, (ours) => assertEquals(foldedBits(ours), foldedBits(path)));
  });

  itWithSamples("are refused by name if they are version 1 or encoded", async () => {
    for (const [name, feature] of [["refuse-v1", "version 1"], ["refuse-fast-diff", "FAST_DIFF"]]) {
      await assertRejects(
        () => HFileReader.open(samplePath(`${name}.hfile`)),
        UnsupportedFormatError,
        feature,
      );
    }
  });
});
