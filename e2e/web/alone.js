// What must work in one thread, with no help from the runtime. It needs only ECMAScript and a timer.
import { BucketCache, codecs, SkipListMap } from "./lib/mod.js";

export function expect(actual, expected) {
  const [seen, wanted] = [actual, expected].map((value) => JSON.stringify(value));
  if (seen !== wanted) throw new Error(`Expected ${wanted}, but got ${seen}.`);
}

export function errorOf(body) {
  try {
    body();
  } catch (error) {
    return error;
  }
  throw new Error(`Nothing was thrown by ${body}`);
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function tryMap() {
  const map = SkipListMap.create({ capacity: 2 ** 24, lockTimeoutMs: 20 });
  const keyOf = (i) => `дуб ${String(i).padStart(4, "0")} ${"🌳".repeat(i % 50)}`;
  for (let i = 0; i < 3000; i++) map.set(keyOf(i * 7 % 3000), { text: keyOf(i * 7 % 3000) });
  expect([...map], Array.from({ length: 3000 }, (_, i) => [keyOf(i), { text: keyOf(i) }]));
  expect(map.deleteRange({ gte: keyOf(10) }), 2990);
  // A wait that cannot succeed must end, whether or not this thread may block.
  const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 20 });
  map.write(keyOf(0), () => expect(errorOf(() => other.get(keyOf(0))).name, "LockTimeoutError"));
  map.verify();
}

async function tryCache() {
  const cache = BucketCache.create({ capacity: 2 ** 24, values: codecs.bytes, maxEntries: 100 });
  for (let i = 0; i < 1000; i++) cache.set(String(i), new Uint8Array(i));
  expect([cache.size, cache.get("999").length], [100, 999]);
  let loads = 0;
  const load = () => sleep(5).then(() => Uint8Array.of(++loads));
  const askers = [cache, cache, BucketCache.attach(cache.handle)];
  const values = await Promise.all(askers.map((asker) => asker.fetch("page", load)));
  expect(values.map(([first]) => first), [1, 1, 1]);
  cache.set("brief", new Uint8Array(1), { ttl: 5 });
  await sleep(30);
  expect(cache.has("brief"), false);
  cache.verify();
}

export async function workAlone() {
  tryMap();
  await tryCache();
}

export function expectUnshared() {
  const { handle } = BucketCache.create({ capacity: 2 ** 20 });
  for (const share of [() => structuredClone(handle), () => SkipListMap.create({ shared: true })]) {
    const { message } = errorOf(share);
    expect(message.match(/Cross-Origin-\w+-Policy/g), [
      "Cross-Origin-Opener-Policy",
      "Cross-Origin-Embedder-Policy",
    ]);
  }
}
