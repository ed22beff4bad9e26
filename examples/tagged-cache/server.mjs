// A response cache with invalidation by tag, over all the processes that run this.
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import process from "node:process";
import { openCache } from "@coppice/kernel/processes";

const { PORT = "8000", CACHE_DIRECTORY } = process.env;
const cache = await openCache("pages", { capacity: 32 * 2 ** 20, directory: CACHE_DIRECTORY });

const versionOf = (tag) => cache.fetch(`tag:${tag}`, () => randomUUID());
const invalidate = (tag) => cache.delete(`tag:${tag}`);

async function cached(key, tags, load) {
  const versions = await Promise.all(tags.map(versionOf));
  return cache.fetch(`page:${versions}:${key}`, load, { ttl: 60_000 });
}

// GET /trees/oak has the tags /trees and /trees/oak. A POST to either invalidates it.
createServer(async ({ method, url }, response) => {
  if (method === "POST") {
    invalidate(url); // After your database has committed the change.
    return response.writeHead(204).end();
  }
  const tags = [`/${url.split("/")[1]}`, url];
  try {
    response.end(await cached(url, tags, () => `${url}, rendering ${randomUUID()}\n`));
  } catch (error) {
    console.error(error); // `fetch` rejects with what your loader throws.
    response.writeHead(502).end();
  }
}).listen(Number(PORT), "127.0.0.1");
