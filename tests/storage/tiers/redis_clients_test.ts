// Each supported version of each client, with the options that change what it sends.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient, createCluster } from "redis";
import { RedisTier } from "../../../tiers.ts";
import { withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { CLIENTS, connect, hasRedisServer, startRedis } from "./redis_server.ts";
import { MapTier, until } from "./support.ts";

const itWithServer = hasRedisServer ? it : it.skip;
const IOREDIS = CLIENTS.filter((kind) => kind.startsWith("ioredis"));

/** Runs `body` with a server, and a way to make machines: each a client, a memory and two tiers. */
function withMachines(body) {
  return withFolder(async (folder) => {
    const server = await startRedis(folder);
    const connections = [await connect("ioredis", server.port)];
    const [{ call }] = connections;
    try {
      await withCaches((make) =>
        body({
          call,
          server,
          async machine(kind, options) {
            connections.push(await connect(kind, server.port, options));
            const { client } = connections.at(-1);
            const memory = newMemory();
            const upper = new MapTier();
            const errors = [];
            const onEvent = ({ error }) => errors.push(error.message);
            const cache = make(memory, [upper, new RedisTier(client)], {
              onEvent,
              timeoutMs: 20_000,
            });
            return { client, memory, upper, errors, cache };
          },
        })
      );
    } finally {
      for (const { end } of connections) end();
      await server.kill();
    }
  });
}

async function store({ cache }, key, value) {
  await cache.set(key, value, { ttl: 600_000 });
  await cache.flush();
}

/** Entries and notices of each kind pass from one machine to the other. */
async function checkSharing(writer, reader) {
  await reader.cache.get("subscribed");
  for (const key of ["oak", "chêne"]) {
    for (const value of ["old", "new"]) {
      await store(writer, key, value);
      await until("the set arrives", async () => await reader.cache.get(key) === value);
    }
  }
  await writer.cache.delete("oak");
  await until("the delete arrives", async () => await reader.cache.get("oak") === undefined);
  await writer.cache.clear();
  await until("the clear arrives", async () => await reader.cache.get("chêne") === undefined);
  assertEquals([writer.errors, reader.errors], [[], []]);
}

/** Waits until a machine has had all that was published so far, by a notice for every database. */
async function catchUp(machine, call, channel = "coppice:changes") {
  machine.memory.set("x", "");
  await call("PUBLISH", channel, "\x01another machine!\x01\x00x");
  await until("the notice arrives", () => !machine.memory.has("x"));
}

const copiesOf = ({ memory, upper }, key) => [memory.get(key), upper.peek(key)];

describe("RedisTier, on every client", () => {
  itWithServer("works with auto-pipelining, either protocol and any type mapping", async () => {
    const mapped = { commandOptions: { typeMapping: { 36: String, 43: Number } } };
    for (const kind of CLIENTS) {
      const variants = IOREDIS.includes(kind)
        ? [{ enableAutoPipelining: true, protocol: 2 }, { enableAutoPipelining: true }]
        : [{ RESP: 2, ...mapped }, { RESP: 3, clientSideCache: {}, ...mapped }];
      await withMachines(async ({ machine }) => {
        const [one, other] = await Promise.all(variants.map((options) => machine(kind, options)));
        await checkSharing(one, other);
        await checkSharing(other, one);
      });
    }
  });

  itWithServer("keeps apart the caches whose ioredis clients differ in keyPrefix", async () => {
    for (const kind of IOREDIS) {
      await withMachines(async ({ machine, call }) => {
        const stranger = await machine(kind, { keyPrefix: "äb:" });
        await store(stranger, "oak", "own");
        assertEquals(await call("KEYS", "*"), ["äb:coppice:oak"]);
        const writer = await machine(kind, { keyPrefix: "ä*:", enableAutoPipelining: true });
        await checkSharing(writer, await machine(kind, { keyPrefix: "ä*:" }));
        await catchUp(stranger, call, "äb:coppice:changes");
        assertEquals(copiesOf(stranger, "oak"), ["own", "own"]);
        assertEquals(await call("KEYS", "*"), ["äb:coppice:oak"]);
      });
    }
  });

  it("warns of a keyPrefix of redis that is not in its prefix", () => {
    const { warn } = console;
    const warnings = [];
    console.warn = (text) => warnings.push(text.match(/\{.*\}/)[0]);
    try {
      new RedisTier(createClient());
      new RedisTier(createClient({ keyPrefix: "a:" }), { prefix: "a:pages:" });
      new RedisTier(createClient({ keyPrefix: "b:" }));
      new RedisTier(createCluster({ rootNodes: [], keyPrefix: "c:" }), { prefix: "pages:" });
    } finally {
      console.warn = warn;
    }
    assertEquals(warnings, ['{ prefix: "b:coppice:" }', '{ prefix: "c:pages:" }']);
  });

  itWithServer(
    "names its keys without the keyPrefix of redis",
    () =>
      withMachines(async ({ machine }) => {
        await checkSharing(await machine("redis", { keyPrefix: "app:" }), await machine("ioredis"));
      }),
  );

  itWithServer("leaves alone the copies of another database, however it was chosen", async () => {
    for (const kind of CLIENTS) {
      await withMachines(async ({ machine, call }) => {
        const stranger = await machine(kind);
        await store(stranger, "oak", "own");
        const configured = await machine(kind, { database: 1 });
        const [writer, reader] = [await machine(kind), await machine(kind)];
        for (const { cache, client } of [writer, reader]) {
          await cache.get("subscribed");
          await client.select(1);
        }
        await checkSharing(configured, reader);
        await catchUp(stranger, call);
        assertEquals(copiesOf(stranger, "oak"), ["own", "own"]);

        await store(configured, "elm", "old");
        await store(writer, "elm", "new");
        await until("it arrives", async () => await configured.cache.get("elm") === "new");
      });
    }
  });

  itWithServer(
    "is heard in the database that it selected since its last write",
    () =>
      withMachines(async ({ machine }) => {
        const reader = await machine("redis", { database: 1 });
        await store(reader, "oak", "old");
        const writer = await machine("redis");
        await store(writer, "elm", "in database 0");
        await writer.client.select(1);
        await store(writer, "oak", "new");
        await until("it arrives", async () => await reader.cache.get("oak") === "new");
      }),
  );

  itWithServer(
    "needs no more rights than the docs give, and works without CLIENT INFO",
    () =>
      withMachines(async ({ machine, call }) => {
        const page = readFileSync(new URL("../../../docs/tiers.md", import.meta.url), "utf8");
        const command = /^ACL SETUSER .*/m.exec(page)[0].split(" ");
        const login = { username: "cache", password: "password", database: 2 };
        await call(...command);
        for (const change of ["on", "-client|info"]) {
          await call("ACL", "SETUSER", "cache", change);
          for (const kind of CLIENTS) {
            await checkSharing(await machine(kind, login), await machine("ioredis", login));
          }
        }
      }),
  );

  itWithServer(
    "drops nothing in a quiet spell, but all after a silent connection",
    () =>
      withMachines(async ({ machine, call, server }) => {
        await call("CONFIG", "SET", "timeout", "1");
        const machines = [];
        for (const kind of CLIENTS) machines.push(await machine(kind, { socketTimeout: 500 }));
        for (const [index, each] of machines.entries()) {
          await until("it is stored", async () => {
            await store(each, `${index}`, "kept");
            return each.cache.stats().tiers[1].state === "ok";
          });
        }
        await sleep(2200);
        for (const [index, each] of machines.entries()) {
          assertEquals(copiesOf(each, `${index}`), ["kept", "kept"], CLIENTS[index]);
        }
        const hasNoticed = ({ errors }) => errors.some((text) => text.includes("does not answer"));
        server.signal("SIGSTOP");
        try {
          await until("each has noticed", () => machines.every(hasNoticed));
        } finally {
          server.signal("SIGCONT");
        }
        await until("memory is emptied", () => machines.every(({ memory }) => memory.size === 0));
        for (const { upper } of machines) await until("so is the tier", () => !upper.entries.size);
      }),
  );
});
