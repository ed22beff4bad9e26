// A Cloudflare Worker. Such a one makes its cache as it loads, where timers and randomness are barred,
// and the clocks say 0. Its test sends requests to itself, through the binding SELF.
import { expect, sleep, workAlone } from "./alone.js";
import { BucketCache } from "./lib/mod.js";

const cache = BucketCache.create({ capacity: 2 ** 24 });
const attachments = { same: cache, other: BucketCache.attach(cache.handle) };
cache.set("lasting", 1, { ttl: 60_000 });
cache.set("brief", 1, { ttl: 200 });
await cache.fetch("loaded early", () => 1, { ttl: 60_000 });

const STALE = { ttl: 60_000, staleWhileRevalidate: 60_000 };

let loads = 0;

/** Fetches `key` with a loader that takes `loadMs`, and gives up after `patienceMs`. */
async function answer({ key, loadMs, patienceMs, attachment }) {
  const options = key === "stale" ? STALE : {};
  const load = async () => {
    loads++;
    await sleep(loadMs);
    return `loaded in ${loadMs} ms`;
  };
  const fetched = attachments[attachment].fetch(key, load, options);
  return await Promise.race([fetched, sleep(patienceMs).then(() => "gave up")]);
}

async function ask(env, key, loadMs, patienceMs, attachment = "same") {
  const body = JSON.stringify({ key, loadMs, patienceMs, attachment });
  const response = await env.SELF.fetch("http://self/", { method: "POST", body });
  return await response.text();
}

async function tryEarlyLifetimes() {
  expect(["lasting", "brief", "loaded early"].map((key) => cache.has(key)), [true, true, true]);
  await sleep(250);
  expect(["lasting", "brief"].map((key) => attachments.other.has(key)), [true, false]);
}

async function tryDroppedLoad(env, attachment) {
  const key = `dropped, then asked of the ${attachment} attachment`;
  expect(await ask(env, key, 500, 10), "gave up");
  expect(await ask(env, key, 1, 10_000, attachment), "loaded in 1 ms");
}

async function tryDroppedRefresh(env) {
  await cache.fetch("stale", () => "old", { ...STALE, ttl: 1 });
  await sleep(20);
  expect(await ask(env, "stale", 500, 10_000), "old");
  await sleep(1200);
  expect(await cache.fetch("stale", () => "new", STALE), "old");
  await sleep(20);
  expect(cache.get("stale"), "new");
}

async function trySlowLoad(env) {
  const before = loads;
  const slow = ask(env, "slow", 2000, 10_000);
  while (loads === before) await sleep(5);
  const waiters = ["same", "other"].map((attachment) => ask(env, "slow", 1, 10_000, attachment));
  expect(await Promise.all([slow, ...waiters]), Array(3).fill("loaded in 2000 ms"));
}

export default {
  async fetch(request) {
    return new Response(await answer(await request.json()));
  },

  async test(_controller, env) {
    await tryEarlyLifetimes();
    expect(await cache.fetch("oak", () => "Quercus", { ttl: 60_000 }), "Quercus");
    await workAlone();
    await Promise.all([tryDroppedLoad(env, "same"), tryDroppedLoad(env, "other")]);
    await trySlowLoad(env);
    await tryDroppedRefresh(env);
    expect(cache.stats().loading, 0);
    console.log("OK a map and a cache worked");
  },
};
