import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { join } from "node:path";
import { BucketCache, codecs } from "../../../mod.ts";
import { FileTier, RedisTier } from "../../../tiers.ts";
import { startScript, withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { connect, hasRedisServer, startRedis } from "./redis_server.ts";
import { checkRefusals } from "./refusals.ts";
import { range, until, valueOf } from "./support.ts";

if (!hasRedisServer) console.warn("redis-server is not installed: skipping RedisTier's tests.");
const itWithServer = hasRedisServer ? it : it.skip;

function withRedis(kind, body, options = {}) {
  return withFolder(async (folder) => {
    const server = await startRedis(folder);
    let connection;
    try {
      connection = await connect(kind, server.port, options);
      await withCaches((make) => body({ ...connection, make, server, folder }));
    } finally {
      connection?.end();
      await server.kill();
    }
  });
}

async function withPeer(kind, port, body) {
  const peer = startScript(new URL("redis_peer.ts", import.meta.url), kind, `${port}`);
  try {
    await body(async (...call) => {
      peer.send(JSON.stringify(call));
      return JSON.parse(await peer.line()).result;
    });
  } finally {
    await peer.kill();
  }
}

const store = (cache, ...args) => Promise.all([cache.set(...args), cache.flush()]);
const listeners = async (call) => Number((await call("PUBSUB", "NUMSUB", "coppice:changes"))[1]);

for (const [kind, otherKind] of [["redis", "ioredis"], ["ioredis", "redis"]]) {
  describe(`RedisTier over ${kind}`, () => {
    itWithServer(
      "shares entries with another process, through a restart of the server",
      () =>
        withRedis(
          kind,
          ({ client, call, make, server, folder }) =>
            withPeer(otherKind, server.port, async (peer) => {
              const memory = newMemory(), file = await FileTier.open(join(folder, "tier"));
              const cache = make(memory, [file, new RedisTier(client)]);
              async function checkSharing(key) {
                await store(cache, key, "mine");
                assertEquals(await peer("get", key), "mine");
                await peer("set", key, "theirs");
                await until("their set arrives", async () => await cache.get(key) === "theirs");
                await cache.flush();
                await peer("delete", key);
                await until("their delete arrives", async () => await cache.get(key) === undefined);
                await peer("set", key, "again");
                await store(cache, key, "last");
                await until("my set arrives", async () => await peer("get", key) === "last");
              }
              await checkSharing("before");
              await store(cache, "deleted", "old");
              await store(cache, "kept", "old");
              assertEquals(await peer("get", "deleted"), "old");
              await call("SAVE");
              await server.kill();
              await Promise.all([cache.delete("deleted"), cache.flush()]);
              assertEquals([await cache.get("kept"), await cache.get("none")], ["old", undefined]);
              assertEquals(await peer("get", "none"), undefined);
              await server.start();
              await until("both are back", async () => await listeners(call) === 2);
              await until("the deletion is made", async () =>
                !await call("EXISTS", "coppice:deleted"));
              await until("it arrives", async () =>
                await peer("get", "deleted") === undefined);
              await until("the peer reads again", async () => await peer("get", "kept") === "old");
              assertEquals(await cache.get("deleted"), undefined);
              await checkSharing("after");
            }),
        ),
    );

    itWithServer(
      "drops its copies when it may have missed a notice, but not for its own",
      () =>
        withRedis(kind, async ({ client, call, make }) => {
          const memory = newMemory(), cache = make(memory, [new RedisTier(client)]);
          const sibling = make(BucketCache.attach(memory.handle), [new RedisTier(client)]);
          const stranger = make(newMemory(), [new RedisTier(client)]);
          await Promise.all([store(cache, "mark", "a"), sibling.get("none")]);
          await store(cache, "oak", "a");
          await store(stranger, "mark", "b");
          await until("the later notice arrives", () => !memory.has("mark"));
          assert(memory.has("oak"));
          await call("CLIENT", "KILL", "TYPE", "pubsub");
          await until("it has subscribed again", () => !memory.has("oak"));
          assertEquals(await cache.get("oak"), "a");
          await call("PUBLISH", "coppice:changes", "not a notice");
          await until("that arrives", () => !memory.has("oak"));
          for (const each of [cache, sibling, stranger]) await each.close();
          await until("its connections are closed", async () => await listeners(call) === 0);
          assertEquals(await call("PING"), "PONG");
        }),
    );

    itWithServer(
      "holds any bytes for their lifetime, and takes damage for a miss",
      () =>
        withRedis(kind, async ({ client, call, make, server }) => {
          const bytes = { keys: codecs.bytes, values: codecs.bytes }, memory = newMemory(bytes);
          const cache = make(memory, [new RedisTier(client, { prefix: "a*[" })], {
            timeoutMs: 300,
          });
          const keys = range(4).map((i) => valueOf(i, 40 * i)),
            oak = new TextEncoder().encode("oak");
          for (const [i, key] of keys.entries()) await cache.set(key, valueOf(i, 200_000 * i));
          await store(cache, oak, oak, { ttl: 60_000.5 });
          memory.clear();
          for (const [i, key] of keys.entries()) {
            assertEquals(await cache.get(key), valueOf(i, 200_000 * i));
          }
          const leftMs = await call("PTTL", "a*[oak");
          assert(leftMs > 0 && leftMs <= 60_001);
          await call("SETRANGE", "a*[oak", "25", "x");
          assertEquals(await cache.get(oak), undefined);
          memory.clear();
          server.signal("SIGSTOP");
          assertEquals(await cache.get(keys[1]), undefined);
          server.signal("SIGCONT");
          await checkRefusals(new RedisTier(client));
          await call("SET", "ab[", "another's");
          await cache.clear();
          assertEquals(await call("DBSIZE"), 1);
        }, kind === "ioredis" ? { keyPrefix: "app:" } : {}),
    );
  });
}

describe("RedisTier", () => {
  it("names what is wrong with an argument", () => {
    assertThrows(() => new RedisTier(), TypeError, "The client");
    assertThrows(() => new RedisTier(Promise.resolve()), TypeError, "The client");
    assertThrows(() => new RedisTier({ isCluster: true }), TypeError, "The client");
    assertThrows(() => new RedisTier({}, { prefix: "" }), RangeError, "prefix");
    assertThrows(() => new RedisTier({}, { maxStaleMs: NaN }), RangeError, "maxStaleMs");
  });
});
