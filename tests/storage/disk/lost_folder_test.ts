import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as fs from "node:fs";
import { join } from "node:path";
import { Store } from "../../../store.ts";
import { FileTier } from "../../../tiers.ts";
import { withFolder } from "./support.ts";

const SMALL = { memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20, flushIntervalMs: 3_600_000 };
const HERE = { ...SMALL, background: false };

/** The ways to lose a folder while it is open. */
const LOSSES = {
  "moved": (folder) => fs.renameSync(folder, `${folder}.old`),
  "removed": (folder) => fs.rmSync(folder, { recursive: true }),
  "replaced by a copy": (folder) => {
    fs.renameSync(folder, `${folder}.old`);
    fs.mkdirSync(folder);
    for (const name of fs.readdirSync(`${folder}.old`)) {
      const old = join(`${folder}.old`, name);
      fs.writeFileSync(join(folder, name), name.startsWith("claim") ? "" : fs.readFileSync(old));
    }
  },
  "stripped of its claim files": (folder) => {
    for (const name of fs.readdirSync(folder)) {
      if (name.startsWith("claim")) fs.rmSync(join(folder, name));
    }
  },
};

const contentsOf = (folder) =>
  fs.readdirSync(folder).filter((name) => !name.startsWith("claim")).sort()
    .map((name) => [name, fs.readFileSync(join(folder, name), "base64")]);

async function assertLost(action) {
  assertEquals((await assertRejects(action, Error, "is lost")).code, "ESTALE");
}

async function checkStoreLoses(root, lose, options) {
  const folder = join(root, "store");
  const first = await Store.open(folder, options);
  await first.set("first", 1).flush();
  lose(folder);
  const second = await Store.open(folder, HERE);
  await second.set("second", 2).flush();
  await second.set("third", 3).close();
  const flushed = contentsOf(folder);
  await assertLost(() => first.set("late", 4).flush());
  await assertLost(() => first.compact());
  await assertLost(() => first.close());
  assertEquals(contentsOf(folder), flushed);
}

describe("a store that loses its folder", () => {
  for (const [how, lose] of Object.entries(LOSSES)) {
    it(`fails, and leaves its successor's files alone, once that is ${how}`, () =>
      withFolder((root) => checkStoreLoses(root, lose, HERE)));
  }

  it("does so too with a thread for its disk work", () =>
    withFolder((root) => checkStoreLoses(root, LOSSES.moved, SMALL)));

  it("does not read its successor's file for its own", () =>
    withFolder(async (root) => {
      const folder = join(root, "store");
      const first = await Store.open(folder, HERE);
      await first.set("key", 1).flush();
      LOSSES.moved(folder);
      await (await Store.open(folder, HERE)).set("key", 2).close();
      const late = await Store.attach(first.handle);
      assertThrows(() => late.get("key"), Error, "is lost");
      await Promise.allSettled([late.close(), first.close()]);
    }));

  it("keeps its folder when a link to it is repointed", () =>
    withFolder(async (root) => {
      for (const name of ["a", "b"]) fs.mkdirSync(join(root, name));
      fs.symlinkSync("a", join(root, "link"));
      const store = await Store.open(join(root, "link"), HERE);
      fs.unlinkSync(join(root, "link"));
      fs.symlinkSync("b", join(root, "link"));
      await store.set("key", 1).close();
      assertEquals([contentsOf(join(root, "a")).length, contentsOf(join(root, "b"))], [2, []]);
    }));
});

describe("a file tier that loses its folder", () => {
  const key = Uint8Array.of(1);
  const put = (byte) => [{
    key,
    entry: { value: Uint8Array.of(byte), expiresAt: Infinity, tag: 0 },
  }];

  for (const [how, lose] of Object.entries(LOSSES)) {
    it(`fails, and leaves its successor's file alone, once that is ${how}`, () =>
      withFolder(async (root) => {
        const folder = join(root, "tier");
        const first = await FileTier.open(folder, { capacity: 2 ** 20 });
        await first.write(put(1));
        lose(folder);
        const second = await FileTier.open(folder, { capacity: 2 ** 20 });
        await second.write(put(2));
        await second.close();
        const flushed = contentsOf(folder);
        await assertLost(() => first.write(put(3)));
        await assertLost(() => first.clear());
        await assertLost(() => first.flush());
        await assertLost(() => FileTier.attach(first.handle));
        await first.close();
        assertEquals(contentsOf(folder), flushed);
      }));
  }

  it("does not report a flush of a file that was deleted", () =>
    withFolder(async (folder) => {
      const tier = await FileTier.open(folder, { capacity: 2 ** 20 });
      fs.rmSync(join(folder, "tier.data"));
      await assertLost(() => tier.flush());
      await tier.close();
    }));
});
