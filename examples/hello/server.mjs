// The README's server: `node server.mjs`, in a project that has installed Coppice and koffi.
import cluster from "node:cluster";
import { createServer } from "node:http";
import process from "node:process";
import { openCache } from "@coppice/kernel/processes";

const port = Number(process.env.PORT ?? 8000);
const cache = await openCache(`site-${port}`, { capacity: 32 * 2 ** 20 }); // One for all processes.
const render = (url) => `${url}, rendered by process ${process.pid}`; // Your slow work, sync or not.

if (cluster.isPrimary) {
  for (let i = 0; i < 4; i++) cluster.fork();
} else {
  createServer(async ({ url }, response) => {
    const visits = cache.increment("visits"); // Atomic.
    const page = await cache.fetch(`page:${url}`, () => render(url), { ttl: 60_000 }); // One load.
    response.end(`${page}. Visit ${visits}, served by process ${process.pid}.\n`);
  }).listen(port, "127.0.0.1");
}
