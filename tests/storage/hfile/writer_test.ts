import { Buffer } from "node:buffer";
import { mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { HFileWriter } from "../../../hfile.ts";
import { realFiles } from "../../../src/storage/disk/files.ts";
import { withFolder } from "../disk/support.ts";
import { blocksOf, trailerOf } from "./by_hand.ts";
import { KEPT_CELLS, UNTAGGED_CELLS } from "./fixtures/cells.ts";
import {
  cellOf,
  cellsInRange,
  hex,
  numberedCells,
  rowName,
  utf8,
  withFile,
  withReader,
} from "./support.ts";

const few = (maxLength) =>
  fc.array(fc.constantFrom(0, 1, 0x80, 0xff), { maxLength }).map((a) => Uint8Array.from(a));
const anyCell = fc.record({
  row: few(7),
  family: few(1),
  qualifier: few(2),
  timestamp: fc.constantFrom(-(2n ** 63n), -1n, 0n, 2n ** 31n, 2n ** 32n, 2n ** 63n - 1n),
  type: fc.constantFrom(4, 8, 10, 12, 14),
  value: fc.uint8Array({ maxLength: 40 }),
  tags: fc.array(fc.record({ type: fc.nat(255), value: few(3) }, { noNullPrototype: true }), {
    maxLength: 2,
  }),
  sequence: fc.oneof(fc.bigInt(0n, 300n), fc.bigInt(0n, 2n ** 63n - 1n)),
}, { noNullPrototype: true });
const anyRange = fc.record(
  {
    gte: few(3),
    gt: few(3),
    lte: few(3),
    lt: few(3),
    prefix: few(2),
    reverse: fc.boolean(),
    limit: fc.nat(50),
  },
  { requiredKeys: [] },
);
const anyOptions = fc.record({
  compression: fc.constantFrom("none", "gzip", "snappy"),
  checksum: fc.constantFrom("crc32", "crc32c"),
  blockBytes: fc.constantFrom(64, 200, 65_536),
  indexBlockBytes: fc.constantFrom(64, 300, 65_536),
  bloom: fc.boolean(),
});

function inOrder(a, b) {
  return Buffer.compare(a.row, b.row) || Buffer.compare(a.family, b.family) ||
    Buffer.compare(a.qualifier, b.qualifier) || Number(b.timestamp - a.timestamp) ||
    b.type - a.type;
}

describe("HFileWriter", () => {
  it("writes any cells so that every range reads back", () => {
    const cellLists = fc.array(anyCell, { maxLength: 120, size: "max" });
    const ranges = fc.array(anyRange, { minLength: 10 });
    return fc.assert(
      fc.asyncProperty(
        cellLists,
        anyOptions,
        ranges,
        (cells, options, ranges) =>
          withFile(cells.sort(inOrder), options, (path) =>
            withReader(path, {}, (reader) => {
              reader.verify();
              for (const range of [{}, ...ranges]) {
                assertEquals([...reader.cells(range)], cellsInRange(cells, range));
              }
              for (const { row } of cells.slice(0, 10)) {
                assertEquals(reader.get(row), cellsInRange(cells, { gte: row, lte: row }));
              }
            })),
      ),
      { seed: 1, numRuns: 40 },
    );
  });

  it("writes the largest rows, and blocks of many checksums and Snappy chunks", async () => {
    const value = Uint8Array.from({ length: 500_000 }, (_, i) => i * i >> 7);
    const cells = [1, 2, 3, 4, 5].map((byte) =>
      cellOf(new Uint8Array(32_767).fill(byte, 32_760), { value })
    );
    for (const compression of ["none", "gzip", "snappy"]) {
      await withFile(
        cells,
        { compression, indexBlockBytes: 64 },
        (path) =>
          withReader(
            path,
            {},
            (reader) => assertEquals([...reader.cells({ gt: cells[2].row })], cells.slice(3)),
          ),
      );
    }
  });

  it("lays out blocks, index levels and trailer as HBase does", () =>
    withFile(numberedCells(2000), { blockBytes: 256, indexBlockBytes: 256 }, (path) => {
      const file = readFileSync(path), blocks = blocksOf(file), trailer = trailerOf(file);
      const ofKind = (magic) => blocks.filter((block) => block.magic === magic);
      const order = blocks.map(({ magic }) => magic).join().replace(
        /(DATABLK\*,|IDXLEAF2,|BLMFBLK2,)+/,
        "",
      );
      assertEquals(order.replace(/(IDXINTE2,)+/, ""), "IDXROOT2,IDXROOT2,FILEINF2,BLMFMET2");
      for (const block of blocks) {
        assertEquals(
          block.previous,
          ofKind(block.magic).findLast(({ offset }) => offset < block.offset)?.offset ?? -1,
        );
      }
      const data = ofKind("DATABLK*"), [root] = ofKind("IDXROOT2");
      assertEquals(
        [trailer[1], trailer[2], trailer[7], trailer[8], trailer[9], trailer[10], trailer[12]],
        [ofKind("FILEINF2")[0].offset, root.offset, 2000, 3, 0, data.at(-1).offset, 2],
      );
      assertEquals([...file.subarray(-4)], [3, 0, 0, 3]);
      const middle = root.payload.subarray(-16), entry = middle.readInt32BE(12);
      const leaf = blocks.find(({ offset }) => offset === Number(middle.readBigInt64BE(0))).payload;
      const entryAt = 8 + 4 * leaf.readInt32BE(0) + leaf.readInt32BE(4 + 4 * entry);
      assertEquals(Number(leaf.readBigInt64BE(entryAt)), data[data.length - 1 >> 1].offset);
    }));

  it("makes a bloom filter that passes every row, and rules out about 99 in 100 others", () =>
    withFile(
      numberedCells(3000),
      { blockBytes: 512, indexBlockBytes: 1024 },
      (path) =>
        withReader(path, {}, (reader) => {
          reader.verify();
          for (let i = 0; i < 3000; i++) assertEquals(reader.get(`${rowName(i)}é`), []);
          assert(reader.stats().bloomSkips > 2930, `${reader.stats().bloomSkips} skips`);
        }),
    ));

  it("refuses a cell that is out of order or malformed, and goes on unharmed", () =>
    withFolder(async (folder) => {
      const writer = await HFileWriter.create(join(folder, "file"));
      const first = cellOf("m", {
        family: utf8("f"),
        qualifier: utf8("q"),
        timestamp: 5n,
        type: 8,
      });
      writer.append(first);
      const earlier = [{ row: utf8("l") }, { family: utf8("e") }, { qualifier: utf8("") }, {
        timestamp: 6n,
      }, { type: 12 }];
      for (const change of earlier) {
        assertThrows(() => writer.append({ ...first, ...change }), RangeError, "out of order");
      }
      const wrong = [
        [{ row: "z" }, TypeError],
        [{ timestamp: 5 }, TypeError],
        [{ vaule: utf8("") }, TypeError],
        [{ row: new Uint8Array(32_768).fill(255) }, RangeError],
        [{ family: new Uint8Array(128) }, RangeError],
        [{ timestamp: 2n ** 63n }, RangeError],
        [{ sequence: -1n }, RangeError],
        [{ type: 255 }, RangeError],
        [{ tags: [{ type: 1, value: new Uint8Array(65_533) }] }, RangeError],
      ];
      for (const [change, error] of wrong) {
        assertThrows(() => writer.append({ ...cellOf("z"), ...change }), error);
      }
      await writer.append(first).append(cellOf("n")).close();
      assertThrows(() => writer.append(cellOf("z")), TypeError, "closed");
      await withReader(
        writer.path,
        {},
        (reader) => assertEquals([...reader.cells()], [first, first, cellOf("n")]),
      );
    }));

  it("leaves what was at its path until it closes, and nothing of its own if it aborts or fails", () =>
    withFolder(async (folder) => {
      const path = join(folder, "file");
      writeFileSync(path, "old");
      await (await HFileWriter.create(path)).append(cellOf("a")).abort();
      await assertRejects(
        () => HFileWriter.create(path, { compression: "lz4" }),
        RangeError,
        "lz4",
      );
      for (const wrong of [folder, join(path, "inner"), join(folder, "missing", "inner")]) {
        await assertRejects(() => HFileWriter.create(wrong), Error, `Cannot write ${wrong}: `);
      }
      const late = join(folder, "late"), writer = await HFileWriter.create(late);
      mkdirSync(late);
      await assertRejects(() => writer.close());
      rmdirSync(late);
      assertEquals([readdirSync(folder), readFileSync(path, "utf8")], [["file"], "old"]);
    }));

  it("gives cells no length of tags in a file that has no tags, as Hudi needs", () =>
    withFile([cellOf("ash", { value: utf8("F"), timestamp: 1n })], {}, async (path) => {
      const [{ payload }] = blocksOf(readFileSync(path));
      // The lengths of key and value; row; family; timestamp; type; value; sequence number.
      const parts = ["0000000f00000001", "0003617368", "00", "0000000000000001", "04", "46", "00"];
      assertEquals(hex(payload), parts.join(""));
      const { hasTags, fileInfo } = await withReader(path, {}, (reader) => reader.info);
      assertEquals([hasTags, [...fileInfo.keys()].filter((name) => /TAGS/.test(name))], [
        false,
        [],
      ]);
      assertEquals(hex(fileInfo.get("KEY_VALUE_VERSION")), "00000001");
    }));

  it("gives every cell a length of tags once one has a tag, however late that comes", async () => {
    const cells = numberedCells(300).flatMap((cell, i) => [{ ...cell, sequence: BigInt(i) }, cell]);
    cells.push(cellOf("z", { tags: [{ type: 1, value: utf8("tag") }] }), cellOf("zz"));
    const options = { compression: "gzip", blockBytes: 200, indexBlockBytes: 200 };
    await withFile(cells, options, (path) =>
      withReader(path, {}, (reader) => {
        reader.verify();
        assertEquals([...reader.cells()], cells);
        assertEquals(hex(reader.info.fileInfo.get("hfile.MAX_TAGS_LEN")), "00000006");
        assertEquals(readdirSync(join(path, "..")), ["cells.hfile"]);
      }));
  });

  /** As Windows does while the file at the path is open. */
  async function closeWithRefusals(writer, refusals) {
    const { rename } = realFiles;
    realFiles.rename = (from, to) => {
      if (refusals-- > 0) throw Object.assign(new Error("not permitted"), { code: "EPERM" });
      rename(from, to);
    };
    try {
      await writer.close();
    } finally {
      realFiles.rename = rename;
    }
  }

  it("keeps a finished file whose name is refused, and says where", () =>
    withFolder(async (folder) => {
      const path = join(folder, "file");
      writeFileSync(path, "old");
      const writer = (await HFileWriter.create(path)).append(cellOf("a"));
      const error = await assertRejects(() => closeWithRefusals(writer, Infinity), Error);
      await writer.abort();
      assertEquals([error.code, readFileSync(path, "utf8")], ["EPERM", "old"]);
      assert(error.message.includes(error.finishedPath));
      const cells = await withReader(error.finishedPath, {}, (reader) => [...reader.cells()]);
      assertEquals(cells, [cellOf("a")]);
    }));

  it("waits out a name that is refused for a moment", () =>
    withFolder(async (folder) => {
      await closeWithRefusals(await HFileWriter.create(join(folder, "file")), 2);
      assertEquals(readdirSync(folder), ["file"]);
    }));

  it("refuses other libraries' arguments, as its reader does, but not those of forEach", () =>
    withFolder(async (folder) => {
      const writer = await HFileWriter.create(join(folder, "file"));
      assertThrows(() => writer.append(cellOf("z"), { sync: true }), TypeError, "close()");
      assertThrows(() => writer.append(cellOf("z"), () => {}), TypeError, "callback");
      [cellOf("a")].forEach(writer.append, writer);
      await writer.close();
      await withReader(writer.path, {}, (reader) => {
        assertThrows(() => reader.get("a", { valueEncoding: "utf8" }), TypeError, "decode");
        assertThrows(() => reader.cells({}, { limit: 1 }), TypeError, "in the range");
        assertThrows(() => reader.evict({ prefix: "a" }), TypeError, "all the file's blocks");
        assertEquals(["a", "z"].map(reader.get, reader), [[cellOf("a")], []]);
      });
    }));

  it("is still read as it first wrote a file with no tags", () =>
    withReader(new URL("fixtures/untagged.hfile", import.meta.url), {}, (reader) => {
      reader.verify();
      assertEquals([reader.info.hasTags, [...reader.cells()]], [false, UNTAGGED_CELLS]);
    }));

  it("is still read as it wrote in the first release", () =>
    withReader(new URL("fixtures/first.hfile", import.meta.url), {}, (reader) => {
      reader.verify();
      assertEquals([...reader.cells()], KEPT_CELLS);
      assertEquals([reader.info.compression, reader.info.indexLevels], ["snappy", 2]);
    }));
});
