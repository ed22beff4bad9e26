// `node main.mjs [workers]`, in a project that has installed Coppice, and koffi before Node 26.
//
// Runs server.mjs in a `node:cluster`. SIGHUP replaces the workers one by one, and one that dies is
// replaced too. This process never opens the cache.
import cluster from "node:cluster";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

const workerCount = Number(process.argv[2] ?? Math.max(2, availableParallelism()));

async function startWorker() {
  const worker = cluster.fork();
  const [{ port }] = await once(worker, "listening");
  worker.on("exit", () => worker.exitedAfterDisconnect || startWorker());
  return port;
}

async function restartWorkers() {
  for (const old of Object.values(cluster.workers)) {
    // The new one comes first, so that somebody always has the cache open.
    await startWorker();
    if (!old.isDead()) await once(old.disconnect(), "exit");
  }
  console.log("Restarted");
}

cluster.setupPrimary({ exec: fileURLToPath(new URL("server.mjs", import.meta.url)) });
const [port] = await Promise.all(Array.from({ length: workerCount }, startWorker));
process.on("SIGHUP", restartWorkers);
console.log(`Listening on http://127.0.0.1:${port}, as process ${process.pid}`);
