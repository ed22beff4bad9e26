import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { decodeFileHeader, encodeFileHeader } from "../../../src/storage/tiers/file/format.ts";
import { FileTier } from "../../../src/storage/tiers/file_tier.ts";
import { commandFor, startProgram, startScript, withFolder } from "../disk/support.ts";
import { onUnix } from "../../harness/needs.ts";
import { CAPACITY, KEYS, valueIn } from "./file_writer.ts";
import { bytesOf, put, range, valueOf } from "./support.ts";

const WRITER = new URL("file_writer.ts", import.meta.url);
const COUNT = 12;
const open = (folder) => FileTier.open(folder, { capacity: CAPACITY });
const read = (tier, key) => tier.get(bytesOf(key))?.value.slice();
const expected = (key) => valueOf(key, 30 + 40 * (key % 2));

/** The keys that miss. Throws if one gives wrong bytes, or the deleted one gives any. */
function lostKeys(tier) {
  assertEquals(read(tier, "deleted"), undefined);
  return range(COUNT).filter((key) => {
    const found = read(tier, `key ${key}`);
    if (found !== undefined) assertEquals(found, expected(key));
    return found === undefined;
  });
}

/** Gives `body` a file whose keys each had an older value, and a way to try altered copies. */
function withFile(body) {
  return withFolder(async (folder) => {
    const tier = await open(folder), path = join(folder, "tier.data");
    await tier.write(range(COUNT).map((key) => put(`key ${key}`, valueOf(99, 40))));
    await tier.write([put("deleted", valueOf(98, 40))]);
    const older = readFileSync(path);
    await tier.write(range(COUNT).map((key) => put(`key ${key}`, expected(key))));
    await tier.write([{ key: bytesOf("deleted") }]);
    await tier.close();
    async function lostWith(bytes) {
      writeFileSync(path, bytes);
      const again = await open(folder);
      try {
        return lostKeys(again);
      } finally {
        await again.close();
      }
    }
    await body({ folder, path, older, intact: readFileSync(path), lostWith });
  });
}

describe("a damaged FileTier", () => {
  it("loses at most one entry to a flipped bit, wherever it is", () =>
    withFile(async ({ intact, lostWith }) => {
      const places = range(intact.length).filter((at) => intact[at] !== 0 && at % 5 === 0);
      const everLost = new Set();
      for (const at of places) {
        const bytes = Buffer.from(intact);
        bytes[at] ^= 1 << at % 8;
        const lost = await lostWith(bytes);
        assert(lost.length <= 1, `A flip at ${at} lost ${lost}`);
        for (const key of lost) everLost.add(key);
      }
      assertEquals(everLost.size, COUNT);
    }));

  it("keeps the entries before a truncation, and starts empty from garbage", () =>
    withFile(async ({ intact, lostWith }) => {
      for (const key of range(COUNT)) {
        const end = intact.indexOf(expected(key)) + expected(key).length;
        assert(!(await lostWith(intact.subarray(0, end))).includes(key));
        assert((await lostWith(intact.subarray(0, end - 1))).includes(key));
      }
      for (const bytes of [intact.subarray(0, 0), intact.subarray(0, 9), valueOf(1, 50_000)]) {
        assertEquals(await lostWith(bytes), range(COUNT));
      }
    }));

  it("gives misses for damage while it is open, and takes writes again", () =>
    withFile(async ({ folder, path, intact }) => {
      const tier = await open(folder);
      intact[intact.indexOf(expected(3))] ^= 1;
      writeFileSync(path, intact);
      assertEquals([lostKeys(tier), tier.stats().damaged], [[3], 1]);
      truncateSync(path, 0);
      assertEquals(lostKeys(tier), range(COUNT));
      await tier.write([put("key 3", expected(3))]);
      assertEquals(read(tier, "key 3"), expected(3));
      await tier.close();
    }));

  it("keeps neither copy of a key whose older one a power cut brought back", () =>
    withFile(async ({ older, intact, lostWith }) => {
      // Key 1 moved to a larger cell. The erasure of its first cell is undone.
      const cell = older.indexOf("key 1") - 52;
      assertEquals(intact[cell], 0);
      intact.set(older.subarray(cell, cell + 32), cell);
      assertEquals(await lostWith(intact), [1]);
    }));

  it("does not take a value that holds a copy of a cell for that cell", () =>
    withFile(async ({ folder, older }) => {
      const cell = older.indexOf("deleted") - 52, copy = older.subarray(cell, cell + 128);
      let tier = await open(folder);
      const shifted = (shift) => Buffer.concat([Buffer.alloc(8 * shift), copy]);
      await tier.write(range(8).map((shift) => put(`${shift}`, shifted(shift))));
      await tier.close();
      tier = await open(folder);
      assertEquals([lostKeys(tier), tier.stats().entries], [[], COUNT + 8]);
      await tier.close();
    }));

  it("refuses a newer format by name, and leaves it as it is", () =>
    withFile(async ({ path, intact, lostWith }) => {
      intact.set(encodeFileHeader({ ...decodeFileHeader(intact), version: 2 }));
      await assertRejects(() => lostWith(intact), RangeError, "version 2");
      assertEquals(readFileSync(path), intact);
    }));

  it("names a worker that died while writing, and rereads the file once it is recovered", () =>
    withFile(async ({ folder }) => {
      const tier = await FileTier.open(folder, { capacity: CAPACITY, lockTimeoutMs: 5 });
      const dead = await FileTier.attach(tier.handle, { owner: "dead" });
      // The shared memory goes back to a moment when the file had one change yet to come.
      const memory = new Uint8Array(tier.handle.buffer);
      let atDeath;
      await dead.write([{
        get key() {
          atDeath = memory.slice();
          return bytesOf("key 2");
        },
      }]);
      memory.set(atDeath);
      assertEquals((await assertRejects(() => tier.write([]), LockTimeoutError)).owner, "dead");
      tier.recover("dead");
      await tier.write([]);
      assertEquals([tier.stats().entries, lostKeys(tier)], [COUNT - 1, [2]]);
      await Promise.all([dead.close(), tier.close()]);
    }));

  it("has all that was flushed, and nothing that was deleted, after kill -9", () =>
    withFolder(async (folder) => {
      for (const life of range(5)) {
        const writer = startScript(WRITER, "churn", folder, `${life * 10_000}`);
        let flushed = Number(await writer.line());
        if (life === 0) await assertRejects(() => open(folder), Error, `pid ${writer.pid}`);
        await sleep(3 * life);
        await writer.kill();
        for (let line; (line = await writer.line()) !== undefined;) flushed = Number(line);
        const tier = await open(folder);
        const found = range(KEYS).map((key) => read(tier, `key ${key}`));
        assert(found.filter(Boolean).length >= KEYS - 1);
        for (const [key, value] of found.entries()) {
          if (value === undefined) continue;
          const round = value[0] << 8 | value[1];
          assert(round >= flushed, `Round ${round} came back after ${flushed} was flushed`);
          assertEquals(value, valueIn(round, key));
        }
        for (let round = life * 10_000; round < flushed; round++) {
          assertEquals(read(tier, `own ${round}`), undefined);
        }
        await tier.close();
      }
    }));

  onUnix(
    "keeps what it has, and still deletes, when the disk takes no more",
    () =>
      withFolder(async (folder) => {
        const limited = 'trap "" XFSZ; ulimit -f 401; exec "$@"';
        const command = commandFor(WRITER, ["overfill", folder]);
        const writer = startProgram("sh", ["-c", limited, "sh", ...command]);
        const refused = Number(await writer.line());
        await writer.kill();
        const tier = await open(folder);
        const kept = range(200).filter((key) => read(tier, `key ${key}`) !== undefined);
        for (const key of kept) assertEquals(read(tier, `key ${key}`), valueOf(key, 3000));
        assert(refused > 0 && refused < 190);
        assertEquals(kept, range(200 - refused).slice(1));
        await tier.close();
      }),
  );
});
