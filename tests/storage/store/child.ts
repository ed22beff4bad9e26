// A process that writes to a store: `child.ts FOLDER write|forget`.
import process from "node:process";
import { Store } from "../../../store.ts";

const [folder, task] = process.argv.slice(2);
const store = await Store.open(folder, {
  memstoreBytes: 2 ** 20,
  cacheBytes: 2 ** 20,
  flushIntervalMs: 3_600_000,
});

if (task === "forget") store.set("never closed", true);

// Each round writes its number over every key, deletes the last round's mark, and prints once flushed.
for (let round = (store.get("key 0")?.round ?? 0) + 1; task === "write"; round++) {
  for (let i = 0; i < 300; i++) store.set(`key ${i}`, { round, padding: "x".repeat(2000) });
  store.set(`mark ${round}`, true);
  for (const key of store.keys({ prefix: "mark" })) if (key !== `mark ${round}`) store.delete(key);
  await store.flush();
  console.log(`${round}`);
  if (round % 2 === 0) store.compact();
}
