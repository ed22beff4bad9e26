import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { snappyCompress } from "hysnappy";
import { HFileReader, UnsupportedFormatError } from "../../../hfile.ts";
import { withFolder } from "../disk/support.ts";
import { block, cellBytes, fileOf, fileOfRows, int16, int32, join as bytesOf } from "./by_hand.ts";
import { numberedCells, textOf, utf8, withFile, withReader } from "./support.ts";

function withBytes(bytes, body) {
  return withFolder((folder) => {
    writeFileSync(join(folder, "file"), bytes);
    return withReader(join(folder, "file"), {}, body);
  });
}

const rowsOf = (reader, range) => [...reader.cells(range)].map(({ row }) => textOf(row));

describe("HFileReader", () => {
  it("reads versions 2.1 to 2.3, whose trailers differ", async () => {
    for (const minor of [1, 2, 3]) {
      await withBytes(fileOfRows([["a", "b"], ["c"]], { major: 2, minor }), (reader) => {
        assertEquals([reader.info.minorVersion, reader.info.checksum], [minor, "crc32"]);
        assertEquals(rowsOf(reader, { gt: "a" }), ["b", "c"]);
      });
    }
  });

  it("reads tags, and a sequence number of several bytes", () => {
    const tags = bytesOf(int16(9), int16(3), [7], "hi", int16(2), [8], "!");
    const stored = block("DATABLK*", bytesOf(cellBytes("a"), tags, [0x8f, 0x82]));
    const info = { "KEY_VALUE_VERSION": int32(1), "hfile.MAX_TAGS_LEN": int32(9) };
    return withBytes(fileOf(stored, [[0, stored.length, "a"]], { info }), (reader) => {
      const [{ tags, sequence }] = reader.cells();
      assertEquals([tags, sequence], [[{ type: 7, value: utf8("hi") }, {
        type: 8,
        value: utf8("!"),
      }], 130n]);
    });
  });

  it("reads Snappy blocks of several frames and chunks", () => {
    const chunk = (bytes) => bytesOf(int32(snappyCompress(bytes).length), snappyCompress(bytes));
    const frame = (bytes) =>
      bytesOf(
        int32(bytes.length),
        ...[bytes.subarray(0, 3), bytes.subarray(3)].filter((b) => b.length).map(chunk),
      );
    const pack = (bytes) =>
      bytesOf(frame(bytes.subarray(0, 10)), frame(bytes.subarray(10)), int32(0));
    return withBytes(
      fileOfRows([["a", "b"]], { pack, fields: { 12: 3 } }),
      (reader) => assertEquals(rowsOf(reader), ["a", "b"]),
    );
  });

  it("finds all of a row that runs on through several blocks", () =>
    withBytes(fileOfRows([["a", "b"], ["b", "b"], ["b", "c"]]), (reader) => {
      assertEquals([reader.get("b").length, rowsOf(reader, { lte: "b", reverse: true }).join("")], [
        4,
        "bbbba",
      ]);
    }));

  it("seeks a catalog in the catalog's order, where that is not the order of bytes", () => {
    const rows = ["t,,9", "t,a,1", "t,a!,1", "t,a,b,1", "t!,,1"];
    const fields = { 11: "org.apache.hadoop.hbase.KeyValue$MetaComparator" };
    return withBytes(fileOfRows(rows.map((row) => [row]), { fields }), (reader) => {
      reader.verify();
      rows.forEach((row, i) => {
        assertEquals([rowsOf(reader, { gt: row }), rowsOf(reader, { lte: row })], [
          rows.slice(i + 1),
          rows.slice(0, i + 1),
        ]);
      });
      assertEquals(rowsOf(reader, { prefix: "t,a," }), ["t,a,1", "t,a,b,1"]);
    });
  });

  it("refuses by name what it does not read", async () => {
    const cases = [
      [{ fields: { 13: "key" } }, "encryption"],
      [{ major: 4 }, "version 4"],
      [{ info: { DATA_BLOCK_ENCODING: "ROW_INDEX_V1" } }, "ROW_INDEX_V1"],
      [{ info: { INDEX_BLOCK_ENCODING: "PREFIX_TREE" } }, "PREFIX_TREE"],
      ...Object.entries({ LZO: 0, LZ4: 4, BZIP2: 5, ZSTD: 6 }).map((
        [name, code],
      ) => [{ fields: { 12: code } }, name]),
    ];
    for (const [options, name] of cases) {
      await assertRejects(
        () => withBytes(fileOfRows([["a"]], options), () => {}),
        UnsupportedFormatError,
        name,
      );
    }
  });

  it("keeps iterators apart, and gives cells that outlive their blocks", () =>
    withFile(numberedCells(200), { blockBytes: 100 }, (path) =>
      withReader(path, {}, (reader) => {
        const down = reader.cells({ reverse: true });
        const pairs = Array.from(reader.cells(), (cell) => [cell, down.next().value]);
        assertEquals(pairs, numberedCells(200).map((cell, i, all) => [cell, all[199 - i]]));
      })));

  it("refuses wrong arguments at once, and every call after it is closed", () =>
    withFile(numberedCells(3), {}, async (path) => {
      await assertRejects(() => HFileReader.open(path, { cach: 1 }), TypeError, "cach");
      await assertRejects(
        () => HFileReader.open(path, { cache: new Map() }),
        TypeError,
        "BucketCache",
      );
      await assertRejects(() => HFileReader.open(7), TypeError, "path");
      const reader = await HFileReader.open(path), cells = reader.cells();
      assertThrows(() => reader.cells({ gte: 1 }), TypeError, "A row");
      assertThrows(() => reader.get(), TypeError, "A row");
      cells.next();
      await reader.close();
      await reader.close();
      for (const call of [() => cells.next(), () => reader.cells(), () => reader.verify()]) {
        assertThrows(call, TypeError, "closed");
      }
    }));
});
