import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { BucketCache, codecs, CorruptionError, LockTimeoutError } from "../../../mod.ts";
import { openCache, openMap } from "../../../processes.ts";
import { SIGNAL_BYTES } from "../../../src/base/memory/mapping.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { LAYOUT_VERSION } from "../../../src/base/memory/region.ts";
import { NamedFile } from "../../../src/sharing/processes/named_file.ts";
import { loadSystem } from "../../../src/sharing/processes/system.ts";
import { inFolder, MIB } from "./support.ts";

/** Runs `body` while a property has another value. */
async function withProperty(object, name, value, body) {
  const before = Object.getOwnPropertyDescriptor(object, name);
  Object.defineProperty(object, name, { value, configurable: true });
  try {
    return await body();
  } finally {
    if (before === undefined) delete object[name];
    else Object.defineProperty(object, name, before);
  }
}

describe("a name", () => {
  it(
    "gives one structure to each who opens it, until the last has closed",
    inFolder(async ({ options, files }) => {
      const [one, other] = await Promise.all([openMap("m", options), openMap("m", options)]);
      one.set("oak", 1);
      one.close();
      one.close();
      assertThrows(() => one.get("oak"), TypeError, "is closed");
      const third = await openMap("m", options);
      assertEquals(third.get("oak"), 1);
      assertEquals(third.owners().sort(), [other.owner, third.owner].sort());
      other.close();
      third.close();
      assertEquals(files(), []);
      using fresh = await openMap("m", options);
      assertEquals(fresh.size, 0);
    }),
  );

  it(
    "refuses another kind, capacity or codec, and names both",
    inFolder(async ({ options, directory, files }) => {
      const cache = await openCache("c", { ...options, values: codecs.number });
      await assertRejects(
        () => openMap("c", options),
        TypeError,
        "as a SkipListMap: it is in use as a BucketCache",
      );
      const larger = () => openCache("c", { directory, capacity: 2 * MIB });
      await assertRejects(larger, TypeError, "of 2 MiB: it is in use with a capacity of 1 MiB");
      const text = () => openCache("c", { directory, values: codecs.string });
      await assertRejects(text, TypeError, "codecs.number: received codecs.string");
      const silent = await openCache("c", { directory });
      assertEquals(silent.stats().capacityBytes, MIB);
      silent.close();
      cache.close();
      assertEquals(files(), []);
    }),
  );

  it(
    "refuses another layout version, and names both",
    inFolder(async ({ options, directory }) => {
      using _cache = await openCache("c", options);
      fs.writeFileSync(join(directory, "c.coppice"), '{"layout":999}\0', { flag: "r+" });
      const both = `version 999, and this Coppice has version ${LAYOUT_VERSION}`;
      await assertRejects(() => openCache("c", options), TypeError, both);
    }),
  );

  it(
    "refuses wrong options alike in a creator and a joiner, and leaves nothing",
    inFolder(async ({ options, files }) => {
      const wrong = [
        { ttl: -1 },
        { maxEntries: 0 },
        { capacity: 1 },
        { shared: false },
        { max: 1 },
        { keys: 1 },
        { owner: "" },
        { directory: 1 },
      ];
      const refusals = async () => {
        const errors = [];
        for (const more of wrong) {
          errors.push(await assertRejects(() => openCache("c", { ...options, ...more }), Error));
        }
        return errors.map(String);
      };
      const asCreator = await refusals();
      assertEquals(files(), []);
      using cache = await openCache("c", options);
      assertEquals(await refusals(), asCreator);
      assertEquals(cache.owners(), [cache.owner]);
    }),
  );

  it(
    "has a handle that is refused, rather than copied",
    inFolder(async ({ options }) => {
      using cache = await openCache("c", options);
      assertThrows(() => structuredClone(cache.handle), Error, "opens it by its name");
      assertThrows(() => BucketCache.attach(cache.handle), TypeError, "opens it by its name");
    }),
  );

  it(
    "is refused on Windows, by that name",
    inFolder(({ options }) =>
      withProperty(process, "platform", "win32", () =>
        assertRejects(
          () => openMap("m", options),
          TypeError,
          "on Windows",
        ))
    ),
  );
});

describe("the gate", () => {
  it(
    "admits nobody to a whole file that has no member",
    inFolder(async ({ options, directory }) => {
      using original = await openMap("original", options);
      original.set("oak", 1);
      fs.copyFileSync(join(directory, "original.coppice"), join(directory, "m.coppice"));
      using map = await openMap("m", options);
      assertEquals(map.size, 0);
    }),
  );

  it(
    "leaves its bytes to one who has resigned, but still has it mapped",
    inFolder(async ({ options, directory, files }) => {
      const last = await openMap("m", options);
      const exiting = await NamedFile.enter(
        await loadSystem(),
        join(directory, "m.coppice"),
        0,
        (file) => file,
      );
      exiting.holdMapping(0n);
      exiting.join();
      exiting.leave();
      last.close();
      const { sizeBytes } = exiting;
      exiting.close();
      assertEquals([files(), sizeBytes > MIB], [[], true]);
    }),
  );

  it(
    "keeps out a second opener, who gives up in the end",
    inFolder(async ({ directory }) => {
      const system = await loadSystem();
      const enter = () => NamedFile.enter(system, join(directory, "m.coppice"), 0, (file) => file);
      const stopped = await enter();
      await assertRejects(enter, LockTimeoutError, "It may be stopped");
      stopped.close();
    }),
  );

  it(
    "sends back an opener whose file was removed before it got in",
    inFolder(async ({ options, directory }) => {
      const system = await loadSystem();
      const { openForThread } = system;
      let opens = 0;
      const openAndLose = (...args) => {
        const descriptor = openForThread.apply(system, args);
        if (opens++ === 0) fs.rmSync(join(directory, "m.coppice"));
        return descriptor;
      };
      using late = await withProperty(
        system,
        "openForThread",
        openAndLose,
        () => openMap("m", options),
      );
      using next = await openMap("m", options);
      late.set("oak", 1);
      assertEquals(next.get("oak"), 1);
    }),
  );
});

describe("a file that was changed by hand", () => {
  it(
    "serves its members when deleted, and they leave its successor alone",
    inFolder(async ({ options, directory, files }) => {
      const old = await openMap("m", options);
      using _peer = await openMap("kept", options);
      fs.rmSync(join(directory, "m.coppice"));
      using successor = await openMap("m", options);
      assertEquals(old.set("oak", 1).get("oak"), 1);
      assertEquals(successor.size, 0);
      old.close();
      assertEquals(files().sort(), ["kept.coppice", "m.coppice"]);
    }),
  );

  it(
    "is refused when cut short",
    inFolder(async ({ options, directory }) => {
      using _map = await openMap("m", options);
      fs.truncateSync(join(directory, "m.coppice"), MIB / 2);
      await assertRejects(() => openMap("m", options), CorruptionError, "cut it short");
    }),
  );
});

describe("a wait on mapped memory", () => {
  it("ends at another attachment's notify, or with its mapping", async () => {
    const buffer = new ArrayBuffer(8 + SIGNAL_BYTES);
    const mapping = { expose: () => new Uint8Array(0), close() {} };
    const memory = new Memory(buffer, mapping);
    const other = new Memory(buffer, mapping);
    const waits = [memory.sleepAsync(0, 0, Infinity), memory.sleepAsync(1, 0, Infinity)];
    other.notify(1);
    assertEquals(await Promise.race(waits.map((wait, word) => wait.then(() => word))), 1);
    assertEquals(memory.sleep(0, 0, 1), false);
    memory.unmap();
    await waits[0];
  });

  it(
    "of a fetch is woken by the end of the load, and not by its timeout",
    inFolder(async ({ options }) => {
      using loader = await openCache("c", options);
      using waiter = await openCache("c", options);
      const { sleepAsync } = Memory.prototype;
      const sleeping = Promise.withResolvers();
      function sleepLong(word, seen) {
        sleeping.resolve();
        return sleepAsync.call(this, word, seen, 20_000);
      }
      const startMs = performance.now();
      const fetchBoth = () =>
        Promise.all([
          loader.fetch("oak", () => sleeping.promise.then(() => "loaded")),
          waiter.fetch("oak", () => "again"),
        ]);
      assertEquals(await withProperty(Memory.prototype, "sleepAsync", sleepLong, fetchBoth), [
        "loaded",
        "loaded",
      ]);
      assert(performance.now() - startMs < 20_000);
    }),
  );
});

describe("the folder", () => {
  const refusal = (options, words) => assertRejects(() => openMap("m", options), Error, words);

  it(
    "is made for this user alone, and so is the file, with all its blocks",
    inFolder(async ({ options, directory }) => {
      const inner = join(directory, "a", "b");
      using _map = await openMap("m", { ...options, directory: inner });
      const file = fs.statSync(join(inner, "m.coppice"));
      assertEquals([fs.statSync(inner).mode & 0o777, file.mode & 0o777], [0o700, 0o600]);
      assert(512 * file.blocks > MIB);
    }),
  );

  it(
    "is refused if others may enter it, or it is another's",
    inFolder(async ({ options, directory, files }) => {
      for (const mode of [0o777, 0o750, 0o701]) {
        fs.chmodSync(directory, mode);
        await refusal(options, `its mode, ${mode.toString(8)}, lets other users in`);
      }
      fs.chmodSync(directory, 0o700);
      const other = process.geteuid() + 1;
      await withProperty(process, "geteuid", () => other, () => refusal(options, "another user"));
      assertEquals(files(), []);
    }),
  );

  it(
    "is refused if it is a link",
    inFolder(async ({ options, directory }) => {
      const link = join(directory, "link");
      fs.mkdirSync(join(directory, "real"), { mode: 0o700 });
      fs.symlinkSync("real", link);
      for (const path of [link, `${link}/`, `${link}/.`]) {
        await refusal({ ...options, directory: path }, "it is a link");
      }
    }),
  );

  it(
    "has no planted file opened, or changed",
    inFolder(async ({ options, directory }) => {
      const path = join(directory, "m.coppice");
      const target = join(directory, "target");
      fs.writeFileSync(target, "mine", { mode: 0o600 });
      for (const plant of [fs.symlinkSync, fs.linkSync]) {
        plant(target, path);
        await refusal(options, "it is a link");
        (await openMap("sweeper", options)).close();
        assertEquals(fs.readFileSync(target, "utf8"), "mine");
        fs.rmSync(path);
      }
      fs.writeFileSync(path, "");
      fs.chmodSync(path, 0o666);
      await refusal(options, "lets other users in");
    }),
  );

  it(
    "is left by no name",
    inFolder(async ({ options, directory, files }) => {
      const inner = { ...options, directory: join(directory, "inner") };
      for (
        const name of ["../m", "/m", "a/b", "a\\b", "", ".", "..", "a\0", "\ud800", "é".repeat(101)]
      ) {
        await assertRejects(() => openMap(name, inner), RangeError, "The name must be");
      }
      assertEquals(files(), []);
      using _map = await openMap("..app: é", inner);
      assertEquals(fs.readdirSync(inner.directory), ["..app: é.coppice"]);
    }),
  );
});
