import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { LockTimeoutError } from "../../../mod.ts";
import { openCache, openMap } from "../../../processes.ts";
import { DENO, inFolder, RUNTIMES, SMALL, until } from "./support.ts";

const UNSHARE = ["unshare", "--map-current-user", "--keep-caps"];
const canUnshare = spawnSync(UNSHARE[0], [
  ...UNSHARE.slice(1),
  "--pid",
  "--fork",
  "--mount",
  "mount",
  "-t",
  "tmpfs",
  "tmpfs",
  "/mnt",
]).status === 0;
if (!canUnshare) console.warn("Skipping the tests in namespaces: `unshare` is missing or refused.");

/** Stays inside `write`, with its key locked. */
async function holdOak(own) {
  const map = await own.openMap("m");
  map.write("oak", () => {
    own.answer(map.owner);
    own.block();
  });
}

describe("processes", () => {
  it(
    "never read a near value that another has changed",
    inFolder(async ({ start, options }) => {
      using cache = await openCache("c", { ...options, near: 10 });
      const reader = start();
      await reader.run(async (own) => {
        own.cache = await own.openCache("c", { near: 10 });
      });
      const read = ({ cache }) => {
        const reads = Array.from({ length: 10 }, () => cache.get("oak"));
        return [reads[0]?.version ?? "none", reads[8] === reads[9]];
      };
      for (let version = 0; version < 3; version++) {
        cache.set("oak", { version });
        assertEquals(await reader.run(read), [version, true]);
        assertEquals(read({ cache }), [version, true]);
      }
      await reader.run((own) => own.cache.delete("oak"));
      assertEquals(read({ cache }), ["none", true]);
      cache.close();
      assertThrows(() => cache.get("oak"), TypeError, "is closed");
    }),
  );

  it(
    "count in one window, and serve a stale value during one refresh",
    inFolder(async ({ start, options }) => {
      using cache = await openCache("c", options);
      const stale = { ttl: 1, staleWhileRevalidate: 600_000 };
      await cache.fetch("page", () => "old", stale);
      await delay(5);
      const agents = [start(), start()];
      const served = await Promise.all(agents.map((agent) =>
        agent.run(async (own, stale) => {
          const cache = await own.openCache("c");
          for (let i = 0; i < 5000; i++) cache.increment("hits", 1, { ttl: 600_000 });
          const refresh = () => {
            cache.increment("refreshes");
            return new Promise((resolve) => own.finish = resolve);
          };
          return await cache.fetch("page", refresh, { ...stale, ttl: 600_000 });
        }, stale)
      ));
      assertEquals(served, ["old", "old"]);
      await until(() => cache.has("refreshes"));
      await Promise.all(agents.map((agent) => agent.run((own) => own.finish?.("new"))));
      await until(() => cache.get("page") === "new");
      assertEquals([cache.get("hits"), cache.get("refreshes")], [10_000, 1]);
      assert(cache.remainingTtl("hits") <= 600_000);
    }),
  );

  it(
    "get one structure when eight open it at once",
    inFolder(async ({ start, files }) => {
      const agents = Array.from({ length: 8 }, () => start());
      const inAll = (...call) => Promise.all(agents.map((agent) => agent.run(...call)));
      await inAll(() => "ready");
      for (let round = 0; round < 3; round++) {
        await inAll(async (own, options) => {
          own.map = await own.openMap("m", options);
          for (let i = 0; i < 200; i++) own.map.update("count", (count = 0) => count + 1);
        }, SMALL);
        assertEquals(await inAll((own) => own.map.get("count")), Array(8).fill(1600));
        await inAll((own) => own.map.close());
        assertEquals(files(), []);
      }
    }),
  );

  it(
    "share one load, which a waiter takes over if the loader is killed",
    inFolder(async ({ start, options }) => {
      using cache = await openCache("c", options);
      const loader = start();
      await loader.run(async (own) => {
        const cache = await own.openCache("c");
        cache.fetch("oak", () => new Promise((resolve) => own.finish = resolve));
        cache.fetch("ash", () => new Promise(() => {}));
      });
      const fetch = (key) => cache.fetch(key, () => "the waiter's", { loadTimeoutMs: Infinity });
      const waits = [fetch("oak"), fetch("oak"), fetch("ash")];
      await loader.run((own) => own.finish("the loader's"));
      await waits[0];
      await loader.kill();
      assertEquals(await Promise.all(waits), ["the loader's", "the loader's", "the waiter's"]);
    }),
  );

  it(
    "agree on lifetimes and hashes, whenever each was started",
    inFolder(async ({ start, options }) => {
      const creator = start();
      await creator.run(async (own, options) => {
        own.cache = await own.openCache("c", options);
        own.cache.set("long", 1, { ttl: 600_000 });
      }, SMALL);
      using cache = await openCache("c", options);
      cache.set("short", 2, { ttl: 20 });
      await delay(30);
      const read = async (own) => {
        const cache = await own.openCache("c");
        return [cache.get("long"), cache.has("short")];
      };
      assertEquals(await Promise.all([creator.run(read), start().run(read)]), [[1, false], [
        1,
        false,
      ]]);
    }),
  );

  it(
    "keep a leased value whole while another replaces it",
    inFolder(async ({ start, options }) => {
      using cache = await openCache("c", options);
      cache.set("oak", "first");
      using lease = cache.acquire("oak");
      const before = lease.view.bytes();
      await start().run(async (own) => {
        const cache = await own.openCache("c");
        for (let i = 0; i < 3000; i++) cache.set(i % 2 ? "oak" : `key ${i}`, "x".repeat(i));
      });
      assertEquals(lease.view.bytes(), before);
    }),
  );
});

describe("a process's death", () => {
  async function checkRecovery(options, holder, pause = () => {}) {
    const told = [];
    using map = await openMap("m", { ...options, onRecover: (recovery) => told.push(recovery) });
    using hasty = await openMap("m", { ...options, lockTimeoutMs: 120 });
    map.set("oak", 1);
    const owner = await holder.run(holdOak);
    pause();
    assertEquals(assertThrows(() => hasty.set("oak", 0), LockTimeoutError).owner, owner);
    assert(map.owners().includes(owner));
    await holder.kill();
    assertEquals(map.update("oak", (count) => count + 1), 2);
    assertEquals(told, [{ owner, interrupted: ["oak"] }]);
    map.verify();
  }

  it(
    "is recovered by the others, but a stop never is",
    inFolder(async ({ start, options }) => {
      for (const runtime of RUNTIMES) {
        const holder = start(runtime);
        await checkRecovery(options, holder, () => holder.signal("SIGSTOP"));
      }
    }),
  );

  if (canUnshare) {
    it(
      "is told from life in another PID namespace",
      inFolder(async ({ start, options }) => {
        const runtime = RUNTIMES.at(-1);
        const holder = start({
          ...runtime,
          command: [...UNSHARE, "--pid", "--kill-child", ...runtime.command],
        });
        assertEquals(await holder.run((own) => own.process.pid), 1);
        await checkRecovery(options, holder);
      }),
    );
  }

  it(
    "is not faked by another descriptor's close, or hidden by a child",
    inFolder(async ({ start, options }) => {
      using map = await openMap("m", options);
      for (const runtime of RUNTIMES) {
        const agent = start(runtime);
        const child = await agent.run(async (own) => {
          const { spawn } = await import("node:child_process");
          own.map = await own.openMap("m");
          (await own.openMap("m")).close();
          own.fs.readFileSync(`${own.directory}/m.coppice`);
          return spawn("sleep", ["60"], { stdio: "ignore", detached: true }).pid;
        });
        try {
          assertEquals(map.owners().length, 2);
          await agent.kill();
          await until(() => map.owners().length === 1);
        } finally {
          process.kill(child, "SIGKILL");
        }
      }
    }),
  );

  it(
    "ends the structure if it was the last, and frees its owner's name if not",
    inFolder(async ({ start, options, files }) => {
      const last = start();
      await last.run(async (own, options) => {
        for (const name of ["m", "never opened again", "shared"]) {
          (await own.openMap(name, { ...options, owner: "web 1" })).set("oak", 1);
        }
      }, SMALL);
      using _survivor = await openMap("shared", options);
      await last.kill();
      using successor = await openMap("shared", { ...options, owner: "web 1" });
      using fresh = await openMap("m", options);
      assertEquals([successor.size, fresh.size], [1, 0]);
      assertEquals(files().sort(), ["m.coppice", "shared.coppice"]);
    }),
  );

  it(
    "half-way through creating leaves nothing that is used",
    inFolder(async ({ start, options, directory }) => {
      const creator = start();
      await creator.run((own, options) => {
        // The creator writes the file's description last.
        const { stringify } = JSON;
        JSON.stringify = (value) => {
          if (value?.layout === undefined) return stringify(value);
          own.answer();
          own.block();
        };
        return own.openMap("m", options);
      }, SMALL);
      assert(statSync(join(directory, "m.coppice")).size > 0);
      const opening = openCache("m", options);
      await creator.kill();
      using cache = await opening;
      assert(cache.set("oak", 1));
      cache.verify();
    }),
  );

  it(
    "by a plain exit removes the file, and later exit listeners can still write",
    inFolder(async ({ start, files }) => {
      for (const runtime of RUNTIMES) {
        const agent = start(runtime);
        await agent.run(async (own, options) => {
          const map = await own.openMap("m", options);
          own.process.on("exit", () => own.answer(map.set("oak", 1).get("oak")));
        }, SMALL);
        assertEquals(await Promise.all([agent.next(), agent.finish()]), [1, 0]);
        assertEquals(files(), []);
      }
    }),
  );
});

describe("a refusal", () => {
  if (canUnshare) {
    it(
      "names the room that a small file system has",
      inFolder(async ({ start, directory }) => {
        const runtime = RUNTIMES.at(-1);
        const mounting = 'mount -t tmpfs -o size=3m,mode=700 tmpfs "$0" && exec "$@"';
        const command = [
          ...UNSHARE,
          "--mount",
          "sh",
          "-c",
          mounting,
          directory,
          ...runtime.command,
        ];
        const agent = start({ ...runtime, command });
        await assertRejects(
          () => agent.run((own) => own.openCache("c")),
          Error,
          "CapacityError: Cannot reserve 256 MiB",
        );
        const stored = await agent.run(async (own, options) => {
          const cache = await own.openCache("c", options);
          try {
            own.fs.writeFileSync(`${own.directory}/rest`, new Uint8Array(2 ** 22));
          } catch ({ code }) {
            for (let i = 0; i < 2000; i++) cache.set(`key ${i}`, "x".repeat(1000));
            return [code, cache.has("key 1999")];
          }
        }, SMALL);
        assertEquals(stored, ["ENOSPC", true]);
      }),
    );
  }

  it(
    "names the permission that Deno lacks",
    inFolder(async ({ start }) => {
      const flags = ["run", "--no-prompt", "--allow-read", "--allow-write", "--allow-sys"];
      const open = (...more) =>
        start({ ...DENO, command: [Deno.execPath(), ...flags, ...more] })
          .run(async (own, options) => (await own.openMap("m", options)).size, SMALL);
      await assertRejects(open, Error, "--allow-ffi");
      assertEquals(await open("--allow-ffi"), 0);
    }),
  );
});
