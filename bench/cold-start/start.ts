// One cold start, in a process of its own. It prints its figures as JSON.
import { BucketCache } from "../../mod.ts";

if (Deno.args[0] === "unshared") Reflect.deleteProperty(globalThis, "SharedArrayBuffer");

const rssBefore = Deno.memoryUsage().rss;
const startMs = performance.now();
const cache = BucketCache.create();
const createMs = performance.now() - startMs;
const createBytes = Deno.memoryUsage().rss - rssBefore;
cache.set("oak", 1);
const value = cache.get("oak");
const useMs = performance.now() - startMs;
const useBytes = Deno.memoryUsage().rss - rssBefore;
console.log(JSON.stringify({ value, createMs, createBytes, useMs, useBytes }));
