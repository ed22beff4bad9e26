// Another machine: takes calls of a TieredCache as lines of JSON, and answers each in a line.
import process from "node:process";
import { createInterface } from "node:readline";
import { RedisTier, TieredCache } from "../../../tiers.ts";
import { newMemory } from "./caches.ts";
import { connect } from "./redis_server.ts";

const [kind, port] = process.argv.slice(2);
const { client } = await connect(kind, Number(port));
const cache = new TieredCache(newMemory(), [new RedisTier(client)], { retryMs: 10, onEvent() {} });
for await (const line of createInterface({ input: process.stdin })) {
  const [method, ...args] = JSON.parse(line), result = await cache[method](...args);
  await cache.flush();
  console.log(JSON.stringify({ result }));
}
process.exit();
