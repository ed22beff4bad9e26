// Makes, fills and closes one structure after another, and prints the process's size after each:
// `memory_child.ts FOLDER store|map|cache|tiered ROUNDS`.
import process from "node:process";
import { BucketCache, codecs, SkipListMap } from "../../../mod.ts";
import { Store } from "../../../store.ts";
import { TieredCache } from "../../../tiers.ts";

const [folder, kind, rounds] = process.argv.slice(2);
const options = { values: codecs.bytes };
const value = new Uint8Array(2 ** 17).fill(1);
const keys = Array.from({ length: 256 }, (_, i) => `key ${i}`);
const closedStores = [];

async function fillAndClose(structure) {
  for (const key of keys) await structure.set(key, value);
  await structure.close();
}

const round = {
  map: () => fillAndClose(SkipListMap.create(options)),
  cache: () => fillAndClose(BucketCache.create(options)),
  tiered: () => fillAndClose(new TieredCache(BucketCache.create(options), [])),
  async store() {
    const store = await Store.open(folder, { background: false });
    for (const key of keys) store.get(key);
    await store.close();
    closedStores.push(store);
  },
}[kind];

if (kind === "store") await fillAndClose(await Store.open(folder, options));
const sizes = [];
for (let i = 0; i < Number(rounds); i++) {
  await round();
  sizes.push(Math.round(process.memoryUsage().rss / 2 ** 20));
}
console.log(JSON.stringify(sizes));
