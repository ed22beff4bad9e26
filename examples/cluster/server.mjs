// One worker of a web server. It counts hits for each path, in a cache that all the workers share.
// Run it by main.mjs, or by PM2: `pm2 start server.mjs -i 4`, and then `pm2 reload server`.
import { createServer } from "node:http";
import process from "node:process";
import { openCache } from "@coppice/kernel/processes";

const { PORT = "8000", CACHE_DIRECTORY } = process.env;

// The same line in each worker, in any order. The counts last while any worker has it open.
const hits = await openCache("cluster example", {
  capacity: 16 * 2 ** 20,
  directory: CACHE_DIRECTORY,
});

createServer((request, response) => {
  const [path] = request.url.split("?");
  const count = hits.increment(path.slice(0, 200));
  response.setHeader("Content-Type", "application/json");
  response.end(JSON.stringify({ count, worker: process.pid }) + "\n");
}).listen(Number(PORT), "127.0.0.1");
