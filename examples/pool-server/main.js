// An HTTP server on a Piscina pool, with a rate limiter and a response cache in front of ORIGIN.
//
//   npm install @coppice/kernel piscina
//   ORIGIN=http://127.0.0.1:3000 PORT=8080 node main.js
import { createServer } from "node:http";
import process from "node:process";
import { BucketCache } from "@coppice/kernel";
import { Piscina } from "piscina";

const { ORIGIN, PORT = "8080" } = process.env;
if (ORIGIN === undefined) throw new Error("Set ORIGIN to the address of the server to cache.");

// Two caches, so that a flood of pages evicts nobody's count.
const hits = BucketCache.create({ capacity: 16 * 2 ** 20 });
const pages = BucketCache.create({ capacity: 64 * 2 ** 20 });

const pool = new Piscina({
  filename: new URL("./worker.js", import.meta.url).href,
  workerData: { origin: new URL(ORIGIN).origin, hits: hits.handle, pages: pages.handle },
  concurrentTasksPerWorker: 64,
  // By default an idle worker blocks its event loop, or ends, and a later request must redo its refresh.
  atomics: "disabled",
  idleTimeout: 10_000,
});

const server = createServer(async ({ method, url, socket }, response) => {
  if (method !== "GET") return response.writeHead(405, { allow: "GET" }).end();
  // Anything else could change the host, once it is joined to the origin.
  if (!url.startsWith("/")) return response.writeHead(400).end();
  try {
    const { status, type, body } = await pool.run({ path: url, client: socket.remoteAddress });
    response.writeHead(status, { "content-type": type }).end(body);
  } catch (error) {
    console.error(`${JSON.stringify(url)}: ${error.message}`);
    response.writeHead(502).end();
  }
});
server.listen(Number(PORT), "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
