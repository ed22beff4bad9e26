// Replaces "set" and deletes "deleted" in a folder's tier at some late moment, and never closes.
import { writeSync } from "node:fs";
import process from "node:process";
import { FileTier, TieredCache } from "../../../tiers.ts";
import { newMemory } from "./caches.ts";
import { MapTier, range } from "./support.ts";

const [folder, moment, below] = process.argv.slice(2);
const tiers = [await FileTier.open(folder), ...below === "remote" ? [new MapTier()] : []];

function write() {
  // More than one batch, and than the pending writes have room for.
  for (const i of range(below === "remote" ? 0 : 600)) cache.set(`${i}`, "");
  cache.set("set", "new").catch(() => {});
  cache.delete("deleted").catch(() => {});
}

if (moment === "an earlier exit listener") process.once("exit", write);
const cache = new TieredCache(newMemory(), tiers, {
  onEvent: ({ tier, type }) => writeSync(1, `${tier}: ${type}\n`),
});
if (moment === "beforeExit" || moment === "exit") process.once(moment, write);
if (moment === "unload") globalThis.addEventListener("unload", write);
if (moment === "process.exit") {
  write();
  process.exit();
}
