// One cluster serves the whole file. Its last test kills a master.
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { slotOf } from "../../../src/storage/tiers/redis/hash_slots.ts";
import { RedisTier } from "../../../tiers.ts";
import { newMemory, withCaches } from "./caches.ts";
import { connectCluster, isUp, startCluster, startNode, untilSynced } from "./redis_cluster.ts";
import { CLIENTS, connect, hasRedisServer } from "./redis_server.ts";
import { range, until } from "./support.ts";

const text = (key) => Buffer.from(key).toString("latin1");
const bytes = (key) => new Uint8Array(Buffer.from(key, "latin1"));
/** The first master has the slots below this. */
const FIRST_SHARE = 5461;
const KEYS = [
  ...range(30).map((i) => `key ${i}`),
  ...["", "{tag}a", "{tag}b", "[{},{}]", "{}{a}", "{}x}", "}{", "\xff\x00\xfe", "\xc3{\x80}"],
];

const set = (tier, keys, value) =>
  tier.write(keys.map((key) => ({
    key: bytes(key),
    entry: { value: bytes(value), expiresAt: Infinity, tag: 0 },
  })));

async function checkValues(tier, keys, value) {
  const entries = await Promise.all(keys.map((key) => tier.get(bytes(key))));
  assertEquals(entries.map((entry) => entry && text(entry.value)), keys.map(() => value));
}

const succeeds = (call) => call.then(() => true, () => false);

(hasRedisServer ? describe : describe.skip)("RedisTier on a cluster", () => {
  const nodes = [];
  let folder;
  /** Every client, set to read from replicas and to pipeline, with only the documented rights. */
  let documented;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "coppice-cluster-"));
    await startCluster(folder, nodes);
    const page = readFileSync(new URL("../../../docs/tiers.md", import.meta.url), "utf8");
    for (const [command] of page.matchAll(/^ACL SETUSER .*/gm)) {
      for (const { call } of nodes) await call(...command.split(" "));
    }
    const login = { username: "cache", password: "password" };
    documented = { login, useReplicas: true, scaleReads: "slave", enableAutoPipelining: true };
  });

  afterAll(async () => {
    await Promise.all(nodes.map((node) => node.kill()));
    rmSync(folder, { recursive: true });
  });

  /** Runs `body` with a way to make tiers, each of which records what it hears. */
  async function withMachines(body) {
    const endings = [];
    async function open(kind, options = documented) {
      const { client, end } = await connectCluster(kind, nodes[1].port, options);
      endings.unshift(end);
      return client;
    }
    async function machine(kind, options = documented, prefix = "coppice:") {
      const tier = new RedisTier(await open(kind, options), { prefix });
      const heard = [];
      const errors = [];
      endings.unshift(() => tier.close());
      tier.watch({
        origin: `${endings.length}`.padEnd(16),
        changed: (keys) => heard.push(...keys?.map(text) ?? ["all"]),
        failed: (error) => errors.push(error.message),
      });
      await tier.get(bytes("subscribed"));
      return { kind, tier, heard, errors };
    }
    try {
      await body({ open, machine, everyClient: () => Promise.all(CLIENTS.map((k) => machine(k))) });
    } finally {
      for (const end of endings) end();
    }
  }

  const sizes = () => Promise.all(nodes.slice(0, 3).map(({ call }) => call("DBSIZE")));

  it("finds the slot that the server does", async () => {
    for (const name of KEYS.map((key) => Buffer.from(bytes(key)))) {
      assertEquals(slotOf(name), await nodes[0].call("CLUSTER", "KEYSLOT", name));
    }
  });

  it("spreads any keys over the masters, announces each once, and clears them all", () =>
    withMachines(async ({ everyClient }) => {
      const machines = await everyClient();
      for (const writer of machines) {
        const others = machines.filter((other) => other !== writer);
        await set(writer.tier, KEYS, writer.kind);
        assert((await sizes()).every((size) => size > 0));
        for (const { tier, heard } of others) {
          await until("the notices arrive", () => heard.length >= KEYS.length);
          await checkValues(tier, KEYS, writer.kind);
        }
        await writer.tier.clear();
        assertEquals(await sizes(), [0, 0, 0]);
        for (const { heard } of others) {
          await until("the clear arrives", () => heard.includes("all"));
          assertEquals(heard.splice(0).sort(), [...KEYS, "all"].sort());
        }
        assertEquals([writer.heard, writer.errors], [[], []]);
      }
      // A replica may lack a write whose notice has been heard.
      assert(!(await nodes[3].call("INFO", "commandstats")).includes("cmdstat_get:"));
    }));

  it("takes the keyPrefix of ioredis from either of its places", () =>
    withMachines(async ({ machine, open }) => {
      const stranger = await machine("redis");
      await set(stranger.tier, KEYS, "own");
      const reader = await machine("redis", {}, "ä*:coppice:");
      const keyPrefix = "ä*:";
      for (const kind of CLIENTS.filter((each) => each.startsWith("ioredis"))) {
        for (const options of [{ keyPrefix }, { redisOptions: { keyPrefix } }]) {
          const { tier } = await machine(kind, options);
          await set(tier, KEYS, kind);
          await checkValues(reader.tier, KEYS, kind);
          await tier.clear();
          await checkValues(reader.tier, KEYS, undefined);
        }
      }
      await checkValues(stranger.tier, KEYS, "own");
      assertEquals(stranger.heard, []);
      await stranger.tier.clear();
      const torn = await open("ioredis", { keyPrefix: "a:", redisOptions: { keyPrefix: "b:" } });
      await torn.ping();
      assertThrows(() => new RedisTier(torn), TypeError, "keyPrefix");
    }));

  it("reads, writes and clears a slot while it moves, and afterwards", () =>
    withMachines(async ({ machine, everyClient }) => {
      const prefix = "coppice:{a}";
      const slot = slotOf(prefix);
      const [, target, source] = nodes;
      const keys = ["moved", "stayed", "new"];
      for (const { call } of nodes) await call("ACL", "SETUSER", "cache", `&${prefix}changes`);
      const machines = await Promise.all(CLIENTS.map((kind) => machine(kind, documented, prefix)));
      const migrate = (key) =>
        source.call("MIGRATE", "127.0.0.1", target.port, prefix + key, 0, 20_000);
      async function checkEach(round) {
        for (const [index, { kind, tier }] of machines.entries()) {
          await set(tier, keys, kind + round);
          await checkValues(machines.at(index - 1).tier, keys, kind + round);
        }
      }
      await set(machines[0].tier, ["moved", "stayed"], "old");
      await target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id);
      await source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id);
      assertEquals(await migrate("moved"), "OK");
      await checkEach("moving");
      assertEquals(await sizes(), [0, 2, 1]);
      // A key of that slot, which a client that takes its number for a tag sends to a third master.
      let count = 0;
      while (slotOf(`coppice:{}${count}}`) !== slot || slotOf(`${count}`) >= FIRST_SHARE) count++;
      for (const { kind, tier } of await everyClient()) {
        await set(tier, [`{}${count}}`], kind);
        await checkValues(tier, [`{}${count}}`], kind);
        await tier.write([{ key: bytes(`{}${count}}`) }]);
      }
      for (const { tier } of machines) {
        await set(tier, keys, "doomed");
        await tier.clear();
        assertEquals(await sizes(), [0, 0, 0]);
      }
      for (const { call } of [target, source, nodes[0]]) {
        await call("CLUSTER", "SETSLOT", slot, "NODE", target.id);
      }
      await checkEach("moved");
      assertEquals(await sizes(), [0, 3, 0]);
      assertEquals(machines.flatMap(({ errors }) => errors), []);
      await machines[0].tier.clear();
    }));

  it("works through a plain client on a server in cluster mode", async () => {
    const node = await startNode(join(folder, "alone"));
    try {
      await node.call("CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
      await until("it is up", () => isUp(node));
      for (const kind of CLIENTS) {
        const { client, end } = await connect(kind, node.port);
        try {
          await set(new RedisTier(client), KEYS, kind);
          await checkValues(new RedisTier(client), KEYS, kind);
          await new RedisTier(client).clear();
          assertEquals(await node.call("DBSIZE"), 0);
        } finally {
          end();
        }
      }
    } finally {
      await node.kill();
    }
  });

  it("drops every copy after a failover that closes no connection", () =>
    withMachines(async ({ everyClient, open }) => {
      const machines = await everyClient();
      await withCaches(async (make) => {
        const memory = newMemory();
        const tiers = [new RedisTier(await open("ioredis"))];
        const cache = make(memory, tiers, { timeoutMs: 20_000, onEvent() {} });
        await cache.set("oak", "kept");
        await cache.flush();
        await untilSynced(nodes[3], nodes[0]);
        assert(memory.has("oak"));
        await nodes[3].call("CLUSTER", "FAILOVER", "TAKEOVER");
        await untilSynced(nodes[0], nodes[3]);
        await until("memory is emptied", () => !memory.has("oak"));
        await until("it is read again", async () => await cache.get("oak") === "kept");
      });
      for (const { kind, tier, heard } of machines) {
        await until(`${kind} has noticed`, () => heard.includes("all"));
        await until(`${kind} writes`, () => succeeds(set(tier, KEYS, kind)));
        await checkValues(tier, KEYS, kind);
      }
    }));

  it("goes on with the other masters when one is killed, and then with its replica", () =>
    withMachines(({ everyClient, open }) =>
      withCaches(async (make) => {
        const [replica, , , master] = nodes;
        const isOnMaster = (key) => slotOf(Buffer.from(`coppice:${key}`, "latin1")) < FIRST_SHARE;
        const lost = KEYS.filter(isOnMaster);
        const others = KEYS.filter((key) => !isOnMaster(key));
        const machines = await everyClient();
        const caches = [];
        for (const kind of ["redis", "ioredis"]) {
          const memory = newMemory();
          const options = { timeoutMs: 20_000, tolerateMs: 50, retryMs: 20, onEvent() {} };
          const cache = make(memory, [new RedisTier(await open(kind))], options);
          const names = range(20).map((i) => `${kind} ${i}`);
          for (const name of names) await cache.set(name, "old");
          await cache.flush();
          caches.push({ cache, memory, names, stats: () => cache.stats().tiers[0] });
        }
        await untilSynced(replica, master);
        await master.kill();
        for (const { kind, tier, heard } of machines) {
          await until(`${kind} has noticed`, () => heard.includes("all"));
          await assertRejects(() => set(tier, KEYS, kind));
          await checkValues(tier, others, kind);
          await assertRejects(() => tier.get(bytes(lost[0])));
          await assertRejects(() => tier.clear());
        }
        for (const { cache, memory, names, stats } of caches) {
          for (const value of ["newer", "newest"]) {
            for (const name of names) await cache.set(name, value);
            await cache.flush();
            await sleep(60);
          }
          memory.clear();
          for (const name of names) {
            assertEquals(await cache.get(name), isOnMaster(name) ? undefined : "newest");
          }
          assertEquals(stats().owedDeletes, names.filter(isOnMaster).length);
          assertEquals(stats().state, "failing");
        }
        for (const { heard } of machines) heard.length = 0;
        await replica.call("CLUSTER", "FAILOVER", "TAKEOVER");
        for (const { kind, tier, heard } of machines) {
          await until(`${kind} has noticed again`, () => heard.includes("all"));
          await until(`${kind} writes`, () => succeeds(set(tier, KEYS, "new")));
          await checkValues(tier, KEYS, "new");
        }
        // Those writes may have come before a machine had subscribed again.
        for (const [index, { heard }] of machines.entries()) {
          await until("notices go on", async () => {
            await set(machines.at(index - 1).tier, lost, "new");
            return lost.every((key) => heard.includes(key));
          });
        }
        for (const { cache, memory, names, stats } of caches) {
          await until("the missed keys are deleted", () => stats().owedDeletes === 0);
          memory.clear();
          for (const name of names.filter(isOnMaster)) {
            assertEquals(await cache.get(name), undefined);
          }
        }
        await until("it clears", () => succeeds(machines[0].tier.clear()));
        assertEquals(await sizes(), [0, 0, 0]);
      })
    ));
});
