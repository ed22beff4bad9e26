// What rests on each runtime: its buffers, its optimiser, and what it closes with a thread.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { closeSync, fstatSync, openSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { openMap } from "../../../processes.ts";
import { onLinux } from "../../harness/needs.ts";
import { inFolder, RUNTIMES, SMALL, until } from "./support.ts";

/** How many mappings and descriptors a process has of the test's files. */
function countHeld({ fs, directory }) {
  const linkOf = (name) =>
    fs.existsSync(`/proc/self/fd/${name}`) ? fs.readlinkSync(`/proc/self/fd/${name}`) : "";
  const count = (lines) => lines.filter((line) => line.includes(directory)).length;
  return {
    mappings: count(fs.readFileSync("/proc/self/maps", "utf8").split("\n")),
    descriptors: count(fs.readdirSync("/proc/self/fd").map(linkOf)),
  };
}

/** Terminates a thread that has opened the map, and has closed and reopened it first. */
function loseThread(own, options) {
  const thread = own.inThread(async (own, options) => {
    (await own.openMap("m", options)).close();
    (await own.openMap("m", options)).set("oak", 1);
    (await import("node:worker_threads")).parentPort.postMessage("open");
    setInterval(() => {}, 1000);
  }, options);
  return new Promise((resolve) => thread.once("message", () => resolve(thread.terminate())));
}

for (const runtime of RUNTIMES) {
  describe(`a view in ${runtime.name}`, () => {
    it(
      "is safe to keep, clone or transfer, even past close",
      inFolder(async ({ start }) => {
        const seen = await start(runtime).run(async (own, options) => {
          const map = await own.openMap("m", { ...options, values: own.codecs.bytes });
          map.set("oak", Uint8Array.of(1, 2, 3)).set("none", new Uint8Array(0));
          map.write("oak", (view) => view.unsafeBytes().fill(7, 1));
          const expose = (key) => map.read(key, (view) => view.unsafeBytes());
          const kept = expose("oak");
          const sent = expose("oak");
          const moved = structuredClone(sent, { transfer: [sent.buffer] });
          const clonedBytes = structuredClone(kept).buffer.byteLength;
          const before = [[...map.get("oak")], [...moved], clonedBytes, expose("none").length];
          map.close();
          const after = [...kept];
          const next = await own.openMap("m", options);
          kept.fill(9);
          moved.fill(9);
          next.verify();
          return [...before, after];
        }, SMALL);
        assertEquals(seen, [[1, 7, 7], [1, 7, 7], 3, 0, [0, 0, 0]]);
      }),
    );
  });

  describe(`a mapping in ${runtime.name}`, () => {
    it(
      "is touched by nothing after close: leases, iterators, fetches",
      inFolder(async ({ start }) => {
        const outcomes = await start(runtime).run(async (own, options) => {
          const { inspect } = await import("node:util");
          const cache = await own.openCache("c", options);
          const other = await own.openCache("c");
          for (let i = 0; i < 1000; i++) cache.set(`key ${i}`, i);
          const lease = cache.acquire("key 1");
          const keys = cache.keys();
          keys.next();
          other.fetch("theirs", () => new Promise(() => {}));
          const waiting = cache.fetch("theirs", () => "loaded");
          const loading = cache.fetch(
            "ours",
            () => new Promise((done) => setTimeout(done, 5, "loaded")),
          );
          cache.close();
          const uses = [
            () => cache.get("key 1"),
            () => cache.size,
            () => lease.view.getUint8(0),
            () => [...keys],
            () => waiting,
            () => loading,
            () => lease.release(),
            () => typeof inspect(cache),
          ];
          const settled = await Promise.allSettled(uses.map((use) => Promise.resolve().then(use)));
          return settled.map(({ value, reason }) =>
            reason?.message.match(/is closed/)?.[0] ?? reason?.message ?? value
          );
        }, SMALL);
        assertEquals(outcomes, [...Array(5).fill("is closed"), "loaded", null, "string"]);
      }),
    );

    onLinux(
      "leaks nothing when it is opened and closed in a loop",
      inFolder(async ({ start, files }) => {
        const agent = start(runtime);
        const listeners = await agent.run(async (own, options) => {
          const before = own.process.listenerCount("exit");
          for (let i = 0; i < 20; i++) {
            const map = await own.openMap("m", options);
            await own.openCache("m").catch(() => {});
            await own.openMap("m", { owner: map.owner }).catch(() => {});
            map.close();
          }
          return own.process.listenerCount("exit") - before;
        }, SMALL);
        assertEquals([await agent.run(countHeld), listeners, files()], [
          { mappings: 0, descriptors: 0 },
          0,
          [],
        ]);
      }),
    );

    it(
      "stays atomic, and is read afresh, in optimised loops",
      inFolder(async ({ start, options }) => {
        using map = await openMap("m", options);
        map.set("oak", "a".repeat(100));
        const race = async (own, letter) => {
          const map = await own.openMap("m");
          map.set(letter, true);
          // No call in this loop could tell an optimiser that the memory changes.
          while (!map.has("a") || !map.has("b"));
          let torn = 0;
          for (let i = 0; i < 20_000; i++) {
            map.update("count", (count = 0) => count + 1);
            map.set("oak", letter.repeat(100));
            if (!/^(a{100}|b{100})$/.test(map.get("oak"))) torn++;
          }
          return torn;
        };
        assertEquals(
          await Promise.all([start(runtime).run(race, "a"), start(runtime).run(race, "b")]),
          [0, 0],
        );
        assertEquals(map.get("count"), 40_000);
        map.verify();
      }),
    );
  });

  describe(`a thread in ${runtime.name}`, () => {
    it(
      "is recovered by another process once it can run no more, and no sooner",
      inFolder(async ({ start, options }) => {
        using map = await openMap("m", options);
        const agent = start(runtime);
        await agent.run((own) => {
          own.beats = new Int32Array(new SharedArrayBuffer(4));
          own.thread = own.inThread(async (own, beats) => {
            const map = await own.openMap("m");
            map.update("oak", () => {
              own.answer();
              // Deno lets this run on after `terminate`.
              const untilMs = Date.now() + 300;
              while (Date.now() < untilMs) Atomics.add(beats, 0, 1);
            });
            setInterval(() => {}, 1000);
          }, own.beats);
          return new Promise(() => {});
        });
        await agent.run((own) => void own.thread.terminate());
        await until(() => map.owners().length === 1);
        const beats = () => agent.run((own) => Atomics.load(own.beats, 0));
        const atRecovery = await beats();
        await delay(30);
        assertEquals(await beats(), atRecovery);
        assertEquals(map.set("oak", 1).get("oak"), 1);
        map.verify();
      }),
    );

    onLinux(
      "keeps no structure, memory or mapping once it is dead",
      inFolder(async ({ start, options, directory, files }) => {
        const map = await openMap("m", options);
        const agent = start(runtime);
        for (let i = 0; i < 2; i++) {
          await agent.run(loseThread, SMALL);
          await until(() => map.owners().length === 1);
        }
        assertEquals(await agent.run(countHeld), { mappings: 1, descriptors: 0 });
        assert(map.has("oak"));
        const descriptor = openSync(join(directory, "m.coppice"), "r");
        map.close();
        assertEquals([files(), fstatSync(descriptor).size], [[], 0]);
        closeSync(descriptor);
      }),
    );
  });
}
