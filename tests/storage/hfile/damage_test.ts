import { Buffer } from "node:buffer";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { HFileReader, UnsupportedFormatError } from "../../../hfile.ts";
import { CorruptionError } from "../../../src/base/errors/errors.ts";
import { withFolder } from "../disk/support.ts";
import { seededRandom } from "../../harness/random.ts";
import {
  block,
  blocksOf,
  cellBytes,
  fileOf,
  fileOfRows,
  innerIndex,
  int32,
  join as bytesOf,
} from "./by_hand.ts";
import { KEPT_CELLS } from "./fixtures/cells.ts";
import { itWithSamples, samplePath, withFile, withReader } from "./support.ts";

/** The cells of these bytes, or the error that refuses them, which must say where and why. */
async function tryToRead(path, bytes, { verifies = true } = {}) {
  // Some file systems sync a file that is written over.
  rmSync(path, { force: true });
  writeFileSync(path, bytes);
  try {
    return await withReader(path, {}, (reader) => {
      const cells = [...reader.cells()],
        row = cells[cells.length >> 1]?.row.subarray(0, 100) ?? "m";
      assert(
        [...reader.cells({ lte: row, reverse: true }), ...reader.get(row)].length <=
          2 * cells.length,
      );
      for (const name of reader.info.metaBlocks) reader.metaBlock(name);
      if (verifies) reader.verify();
      return cells;
    });
  } catch (error) {
    if (!(error instanceof CorruptionError || error instanceof UnsupportedFormatError)) throw error;
    assertStringIncludes(error.message, path);
    if (error instanceof CorruptionError) assertMatch(error.message, /at offset \d+: /);
    return error;
  }
}

async function refusal(bytes) {
  const outcome = await withFolder((folder) => tryToRead(join(folder, "file"), bytes));
  assert(outcome instanceof CorruptionError, "The file was not refused");
  return outcome.message;
}

/** With no checksums, a change reaches the parsers behind them. */
function withoutChecksums(file) {
  for (const { offset } of blocksOf(file)) file[offset + 24] = 0;
  return file;
}

async function fuzz(path, file, trailerBytes, runs, seed) {
  const random = seededRandom(seed), below = (limit) => Math.floor(random() * limit);
  const lengths = [0, 1, -1, 127, 2 ** 15, 2 ** 24, 2 ** 31 - 1, -(2 ** 31)];
  let refused = 0;
  for (let run = 0; run < runs; run++) {
    const bytes = Buffer.from(file);
    for (let changes = 1 + below(3); changes > 0; changes--) {
      const at = below(file.length - trailerBytes + 90), kind = below(3);
      if (kind === 0) bytes[at] ^= 1 << below(8);
      else if (kind === 1) bytes.writeInt32BE(lengths[below(lengths.length)], at);
      else file.copy(bytes, at, below(at), at);
    }
    if (await tryToRead(path, bytes) instanceof Error) refused++;
  }
  assert(refused > runs / 4, `Only ${refused} of ${runs} were refused`);
}

const SMALL = { blockBytes: 128, indexBlockBytes: 64 };

describe("a damaged HFile", () => {
  it("is refused or gives the right cells, whichever byte is changed", () => {
    const cells = KEPT_CELLS.slice(0, 9);
    return withFile(cells, SMALL, async (path) => {
      const file = readFileSync(path), blocks = blocksOf(file);
      for (let at = 0; at < file.length - 4096 + 90; at++) {
        const bytes = Buffer.from(file), block = blocks.findLast(({ offset }) => offset <= at);
        bytes[at] ^= 1 << at % 8;
        const outcome = await tryToRead(path, bytes, { verifies: false });
        if (!(outcome instanceof Error)) {
          assertEquals(outcome, cells, `A change at ${at} was served`);
        }
        if (block.magic === "DATABLK*") {
          assertStringIncludes(outcome.message, `offset ${block.offset}:`);
        }
      }
    });
  });

  it("is refused if it is cut short at either end, even while it is open", () =>
    withFile(KEPT_CELLS, SMALL, async (path) => {
      const file = readFileSync(path);
      for (let cut = 1; cut <= file.length; cut += cut < 5 || file.length - cut < 110 ? 1 : 97) {
        for (const bytes of [file.subarray(0, -cut), file.subarray(cut)]) {
          assert(await tryToRead(path, bytes) instanceof CorruptionError, `${cut} bytes were cut`);
        }
      }
      writeFileSync(path, file);
      await withReader(path, {}, (reader) => {
        writeFileSync(path, "");
        assertThrows(() => [...reader.cells()], CorruptionError, "truncated");
      });
    }));

  it("breaks no parser when it is changed at random, behind its checksums", async () => {
    for (const [compression, runs] of [["none", 800], ["gzip", 100], ["snappy", 300]]) {
      await withFile(
        KEPT_CELLS.slice(0, 12),
        { ...SMALL, compression },
        (path) => fuzz(path, withoutChecksums(readFileSync(path)), 4096, runs, 1),
      );
    }
  });

  itWithSamples(
    "breaks no parser of version 2 either",
    () =>
      withFolder((folder) =>
        fuzz(
          join(folder, "file"),
          readFileSync(samplePath("v2-none-delete-markers.hfile")),
          212,
          300,
          2,
        )
      ),
  );

  it("cannot make the reader allocate what a length claims", async () => {
    const payload = cellBytes("a"), gzip = { pack: gzipSync, fields: { 12: 1 } };
    const snappy = { fields: { 12: 3 }, pack: (bytes) => bytes };
    const file = (stored, options) => fileOf(stored, [[0, stored.length, "a"]], options);
    const claim = (packed, sizeBytes) => block("DATABLK*", payload, { packed, sizeBytes });
    assertStringIncludes(
      await refusal(file(claim(gzipSync(payload), 2 ** 31 - 1), gzip)),
      "maxBlockBytes",
    );
    assertStringIncludes(
      await refusal(file(claim(gzipSync(new Uint8Array(2 ** 22)), 30), gzip)),
      "gzip",
    );
    const hugeRoot = block("IDXROOT2", payload, { packed: int32(2 ** 27), sizeBytes: 2 ** 27 });
    assertStringIncludes(
      await refusal(fileOf(hugeRoot, [], { ...snappy, fields: { 2: 0, 12: 3 } })),
      "impossible",
    );
    assertStringIncludes(
      await refusal(fileOfRows([["a"]], { fields: { 5: 2 ** 40 } })),
      "runs past",
    );
    await withFile(
      KEPT_CELLS,
      {},
      (path) =>
        assertRejects(
          () => HFileReader.open(path, { maxBlockBytes: 100 }),
          CorruptionError,
          "maxBlockBytes is 100",
        ),
    );
  });

  it("cannot lead the reader in a circle, or through one block twice", async () => {
    const data = block("DATABLK*", cellBytes("a")), at = data.length;
    const leaf = block("IDXLEAF2", innerIndex([[0, at, "a"]])), size = leaf.length;
    const circle = block("IDXINTE2", innerIndex([[at, size, "a"]]));
    const deep = { fields: { 8: 2 ** 40 } };
    assertStringIncludes(
      await refusal(fileOf(bytesOf(data, circle), [[at, size, "a"]], deep)),
      "past its own block",
    );
    const twice = fileOf(bytesOf(data, leaf, leaf), [[at, size, "a"], [at + size, size, "a"]], {
      fields: { 8: 2 },
    });
    assertStringIncludes(await refusal(twice), "out of order");
  });

  it("fails verification if its cells, its index or its counts disagree", async () => {
    assertStringIncludes(await refusal(fileOfRows([["b", "a"]])), "cells are out of order");
    assertStringIncludes(
      await refusal(fileOfRows([["a"], ["b"]], { fields: { 5: 1 } })),
      "as many entries",
    );
    assertStringIncludes(
      await refusal(fileOfRows([["a"]], { fields: { 7: 2 } })),
      "counts 2 cells",
    );
    const data = block("DATABLK*", cellBytes("a"));
    assertStringIncludes(await refusal(fileOf(data, [[0, data.length, "b"]], {})), "wrong row");
    assertStringIncludes(
      await refusal(fileOf(bytesOf(data, data), [[0, data.length, "a"]], {})),
      "omits a block",
    );
    const bytes = await withFile(KEPT_CELLS, {}, (path) => withoutChecksums(readFileSync(path)));
    blocksOf(bytes).find(({ magic }) => magic === "BLMFBLK2").payload.fill(0);
    assertStringIncludes(await refusal(bytes), "bloom filter lacks");
  });
});
