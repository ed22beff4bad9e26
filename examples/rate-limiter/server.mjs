// At most 100 requests a minute from each address, over all the processes that run this.
import { createServer } from "node:http";
import process from "node:process";
import { openCache } from "@coppice/kernel/processes";

const { PORT = "8000", CACHE_DIRECTORY } = process.env;
const counts = await openCache("limits", { capacity: 16 * 2 ** 20, directory: CACHE_DIRECTORY });

createServer((request, response) => {
  const client = request.socket.remoteAddress ?? "unknown";
  if (counts.increment(client, 1, { ttl: 60_000 }) <= 100) return response.end("Welcome.\n");
  const seconds = Math.ceil((counts.remainingTtl(client) ?? 0) / 1000);
  response.writeHead(429, { "retry-after": seconds }).end("Too many requests.\n");
}).listen(Number(PORT), "127.0.0.1");
