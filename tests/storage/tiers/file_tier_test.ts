import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { Memory } from "../../../src/base/memory/memory.ts";
import { isClaimFile } from "../../../src/storage/disk/marker.ts";
import { FileTier } from "../../../src/storage/tiers/file_tier.ts";
import { OVERFLOW } from "../../harness/mod.ts";
import { withFolder } from "../disk/support.ts";
import { checkRefusals } from "./refusals.ts";
import { bytesOf, put, range, valueOf } from "./support.ts";

const MIB = 2 ** 20;
const read = (tier, key) => tier.get(bytesOf(key))?.value.slice();
const fill = (tier, name, count, length) =>
  tier.write(range(count).map((i) => put(`${name} ${i}`, valueOf(i, length))));
const hits = (tier, name, count) => range(count).filter((i) => read(tier, `${name} ${i}`)).length;

function withTier(capacity, body) {
  return withFolder(async (folder) => {
    const tier = await FileTier.open(folder, { capacity });
    try {
      await body(tier, folder);
    } finally {
      await tier.close();
    }
  });
}

describe("FileTier", () => {
  it("refuses other libraries' arguments, and changes nothing", () =>
    withTier(MIB, async (tier) => {
      await fill(tier, "a", 1, 10);
      const key = bytesOf("a 0");
      await assertRejects(() => tier.clear({ prefix: "b" }), TypeError, "prefix");
      await assertRejects(() => tier.write([{ key }], { sync: true }), TypeError, "flush()");
      await assertRejects(() => tier.write([{ type: "put", key, value: key }]), TypeError, "entry");
      assertThrows(() => tier.get(key, { valueEncoding: "utf8" }), TypeError, "bytes");
      assertEquals(hits(tier, "a", 1), 1);
      await tier.clear(new Event("reset"));
      assertEquals(hits(tier, "a", 1), 0);
    }));

  it("frees its latch, and stays right, after an exception at any point of a write", () =>
    withTier(2 ** 17, async (tier) => {
      const other = await FileTier.attach(tier.handle, { lockTimeoutMs: 0 });
      const { load, store, swap, add, get, set } = Memory.prototype;
      const originals = { load, store, swap, add, get, set };
      let isCutShort = true;
      for (let point = 0; isCutShort; point++) {
        await tier.write([put("a", valueOf(1, 10))]);
        let accesses = 0;
        for (const [name, original] of Object.entries(originals)) {
          Memory.prototype[name] = function (...args) {
            if (accesses++ >= point) throw OVERFLOW;
            return original.apply(this, args);
          };
        }
        const writing = tier.write([put("a", valueOf(2, 10))]);
        Object.assign(Memory.prototype, originals);
        isCutShort = await writing.then(
          () => false,
          (error) => (assertEquals(error, OVERFLOW), true),
        );
        tier.stats();
        await other.write([put("a", valueOf(3, 10))]);
        assertEquals([read(tier, "a"), tier.stats().entries], [valueOf(3, 10), 1]);
      }
      await other.close();
    }));

  it("gives the latest value or nothing, through evictions and restarts", async () => {
    const size = fc.oneof(fc.nat(200), fc.nat(20_000), fc.nat(40_000));
    const step = fc.tuple(fc.nat(24), fc.option(size, { freq: 4 }), fc.nat(30));
    const property = fc.asyncProperty(
      fc.array(step, { minLength: 60, maxLength: 120 }),
      (steps) =>
        withFolder(async (folder) => {
          const capacity = 2 ** 17, model = new Map();
          const contents = () => range(25).map((key) => read(tier, `${key}`));
          let tier = await FileTier.open(folder, { capacity });
          for (const [seed, [key, length, luck]] of steps.entries()) {
            const value = length === null ? undefined : valueOf(seed, length);
            await tier.write([value ? put(`${key}`, value) : { key: bytesOf(`${key}`) }]);
            model.set(key, value);
            if (length < 16_000) assertEquals(read(tier, `${key}`), value);
            if (luck > 0) continue;
            const before = contents();
            before.forEach((found, key) => found && assertEquals(found, model.get(key)));
            await tier.close();
            tier = await FileTier.open(folder, { capacity });
            assertEquals(contents(), before);
          }
          assertEquals(tier.stats().damaged, 0);
          await tier.close();
          assert(statSync(join(folder, "tier.data")).size <= capacity);
        }),
    );
    await fc.assert(property, { seed: 7, numRuns: 15 });
  });

  it("keeps any key in its one file", () =>
    withTier(MIB, async (tier, folder) => {
      const keys = ["", "../../escape", "a/b\0c", "CON", "k".repeat(32_767)];
      await tier.write(keys.map((key, i) => put(key, valueOf(i, i))));
      assertEquals(keys.map((key) => read(tier, key)), keys.map((_, i) => valueOf(i, i)));
      assertEquals(readdirSync(folder).filter((name) => !isClaimFile(name)), ["tier.data"]);
    }));

  it("holds a value of many buckets, and deletes the older one when it refuses a larger", () =>
    withTier(MIB, async (tier) => {
      await tier.write([put("big", valueOf(1, 200_000))]);
      assertEquals(read(tier, "big"), valueOf(1, 200_000));
      await tier.write([put("big", valueOf(2, MIB / 4))]);
      assertEquals(read(tier, "big"), undefined);
      assertEquals([tier.stats().entries, tier.stats().refusals], [0, 1]);
    }));

  it("evicts nothing while there is room, and reuses what was deleted", () =>
    withTier(MIB, async (tier) => {
      await fill(tier, "kept", 500, 900);
      for (const round of range(10)) {
        await fill(tier, `round ${round}`, 300, 900);
        await tier.write(range(300).map((i) => ({ key: bytesOf(`round ${round} ${i}`) })));
      }
      assertEquals([hits(tier, "kept", 500), tier.stats().evictions], [500, 0]);
    }));

  it("evicts what was not read before what was, and counts it", () =>
    withTier(MIB, async (tier) => {
      await fill(tier, "hot", 100, 900);
      for (const round of range(10)) {
        assertEquals(hits(tier, "hot", 100), 100);
        await fill(tier, `cold ${round}`, 300, 900);
      }
      const { entries, evictions, evictionsNeverRead } = tier.stats();
      assertEquals([entries + evictions, evictionsNeverRead], [3100, evictions]);
    }));

  it("moves whole buckets to the size in need, and what they held stays gone", () =>
    withTier(MIB, async (tier, folder) => {
      await fill(tier, "small", 9000, 64);
      await fill(tier, "large", 60, 8000);
      assertEquals(hits(tier, "large", 60), 60);
      const left = hits(tier, "small", 9000);
      await tier.close();
      const again = await FileTier.open(folder, { capacity: MIB });
      assertEquals(hits(again, "small", 9000), left);
      await again.close();
    }));

  it("drops an expired entry", () =>
    withTier(MIB, async (tier) => {
      await tier.write([put("old", valueOf(1, 9), Date.now() - 1)]);
      assertEquals([read(tier, "old"), tier.stats().entries], [undefined, 0]);
    }));

  it("stays warm when its capacity changes, and shrinks to fit", () =>
    withTier(2 * MIB, async (tier, folder) => {
      await fill(tier, "key", 1500, 900);
      await tier.close();
      for (const [capacity, atLeast] of [[64 * MIB, 1500], [MIB, 900]]) {
        const again = await FileTier.open(folder, { capacity });
        assert(hits(again, "key", 1500) >= atLeast);
        await again.close();
      }
      assert(statSync(join(folder, "tier.data")).size <= MIB);
    }));

  it("is shared by attachments, until the one that opened it closes", () =>
    withTier(MIB, async (tier, folder) => {
      const other = await FileTier.attach(structuredClone(tier.handle));
      await other.write([put("oak", valueOf(1, 9))]);
      assertEquals(read(tier, "oak"), valueOf(1, 9));
      await assertRejects(() => FileTier.open(folder), Error, "FileTier.attach");
      await tier.close();
      assertThrows(() => read(other, "oak"), TypeError, "closed");
      await assertRejects(() => other.write([]), TypeError, "closed");
      await assertRejects(() => FileTier.attach(tier.handle), TypeError, "closed");
      await other.close();
    }));

  it("names what is wrong with an argument, and leaves the folder free", () =>
    withFolder(async (folder) => {
      await assertRejects(() => FileTier.open(7), TypeError, "folder");
      await assertRejects(() => FileTier.open(folder, { capacity: 100 }), RangeError, "capacity");
      await assertRejects(() => FileTier.open(folder, { size: 1 }), TypeError, '"size"');
      await assertRejects(() => FileTier.open(folder, { owner: "" }), RangeError, "owner");
      await assertRejects(() => FileTier.attach({}), TypeError, "handle");
      await (await FileTier.open(folder)).close();
      await assertRejects(() => FileTier.open(join(folder, "tier.data")), Error, "not a folder");
    }));

  it("refuses a write that is not of bytes, and makes none of it", () =>
    withTier(MIB, async (tier) => {
      await checkRefusals(tier);
      assertEquals(tier.stats().entries, 0);
    }));
});
