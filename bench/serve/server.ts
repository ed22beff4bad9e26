// The module that `deno serve --parallel` runs. Arguments: the contender, and its cache's bytes.
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { BucketCache, codecs, rendezvous } from "../../mod.ts";
import { ORIGIN_MS, PAGE_BYTES } from "./origin.ts";

const [contender, capacity] = [Deno.args[0], Number(Deno.args[1])];
const TTL_MS = 600_000;

// Counts: | origin loads | workers that have started |
const counts = new Int32Array(await rendezvous("counts", () => new SharedArrayBuffer(8)));

async function load(path: string): Promise<string> {
  Atomics.add(counts, 0, 1);
  await sleep(ORIGIN_MS);
  // Flat, as text from a socket is.
  return Buffer.alloc(PAGE_BYTES, path).toString();
}

async function openCache(): Promise<(path: string) => Promise<string | undefined>> {
  if (contender === "coppice") {
    const create = () =>
      BucketCache.create({ capacity, values: codecs.string, ttl: TTL_MS }).handle;
    const cache = BucketCache.attach(await rendezvous("pages", create));
    return (path) => cache.fetch(path, load);
  }
  const { LRUCache } = await import("lru-cache");
  const cache = new LRUCache<string, string>({
    maxSize: capacity,
    sizeCalculation: (page) => page.length,
    ttl: TTL_MS,
    fetchMethod: load,
  });
  return (path) => cache.fetch(path);
}

const pageAt = await openCache();
Atomics.add(counts, 1, 1);

export default {
  async fetch({ url }: Request): Promise<Response> {
    const path = url.slice(url.lastIndexOf("/"));
    if (path !== "/metrics") return new Response(await pageAt(path));
    return Response.json({
      loads: counts[0],
      workers: counts[1],
      rssBytes: Deno.memoryUsage().rss,
    });
  },
} satisfies Deno.ServeDefaultExport;
