// What each server of the manual must do, as its clients see it.
import { deepStrictEqual, match, notStrictEqual, ok } from "node:assert";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../sharing/processes/support.ts";
import type { Trial } from "./trial.ts";

/** Each request has a connection of its own, so that any worker may get it. */
async function ask(url, method = "GET", timeoutMs = 30_000) {
  const signal = AbortSignal.timeout(timeoutMs);
  const response = await fetch(url, { method, signal, headers: { connection: "close" } });
  return { status: response.status, headers: response.headers, text: await response.text() };
}

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));

const twoServers = (trial) =>
  times(2, async () => (await trial.serve(trial.script("server.mjs"))).url);

export async function hello(trial: Trial): Promise<void> {
  const { url } = await trial.serve(trial.script("server.mjs"));
  const [pages, workers, visits] = [new Set(), new Set(), []];
  await until(async () => {
    for (const { text } of await times(8, () => ask(`${url}/oak`))) {
      const [, page, visit, worker] = /^(\/oak, .*)\. Visit (\d+), .* (\d+)\.$/m.exec(text);
      pages.add(page);
      workers.add(worker);
      visits.push(Number(visit));
    }
    return workers.size === 4;
  });
  deepStrictEqual(pages.size, 1);
  deepStrictEqual(visits.toSorted((a, b) => a - b), visits.map((_, i) => i + 1));
}

export async function rateLimiter(trial: Trial): Promise<void> {
  const urls = await twoServers(trial);
  const answers = await times(130, (i) => ask(urls[i % 2]));
  const statuses = answers.map(({ status }) => status).sort();
  deepStrictEqual(statuses, [...Array(100).fill(200), ...Array(30).fill(429)]);
  const seconds = Number((await ask(urls[0])).headers.get("retry-after"));
  ok(seconds >= 1 && seconds <= 60, `Retry-After is ${seconds}.`);
}

export async function taggedCache(trial: Trial): Promise<void> {
  const urls = await twoServers(trial);
  const paths = ["/trees/oak", "/trees/ash", "/birds/jay"];
  const pagesOf = (url) => Promise.all(paths.map(async (path) => (await ask(url + path)).text));
  let pages = await pagesOf(urls[0]);
  async function changedBy(tag) {
    const before = pages;
    deepStrictEqual((await ask(urls[1] + tag, "POST")).status, 204);
    const both = await Promise.all(urls.map(pagesOf));
    deepStrictEqual(both[0], both[1]);
    pages = both[0];
    return paths.filter((_, i) => pages[i] !== before[i]);
  }
  deepStrictEqual(await changedBy("/fish"), []);
  deepStrictEqual(await changedBy("/trees/oak"), ["/trees/oak"]);
  deepStrictEqual(await changedBy("/trees"), ["/trees/oak", "/trees/ash"]);
}

/** `restart` resolves once every worker has been replaced. */
async function keepsItsCounts(url, restart): Promise<void> {
  let hits = 0;
  let requests = 0;
  async function count() {
    // A worker that closes or dies may drop a connection that it was just handed.
    for (let drops = 0; drops < 20; drops++) {
      requests++;
      const answer = await ask(`${url}/oak`, "GET", 2000).catch(() => undefined);
      if (answer === undefined) continue;
      const { count, worker } = JSON.parse(answer.text);
      // Only a request whose answer was dropped may have counted, or not.
      ok(count > hits && count <= requests, `${count} came after ${hits}.`);
      hits = count;
      return worker;
    }
    throw new Error("The server does not answer.");
  }
  const old = new Set();
  await until(async () => old.add(await count()).size === 2);

  let isRestarting = true;
  await Promise.all([
    restart().finally(() => isRestarting = false),
    until(async () => await count() && !isRestarting),
  ]);
  const fresh = new Set<number>();
  await until(async () => fresh.add(await count()).size === 2);
  ok(fresh.isDisjointFrom(old));

  const [victim] = fresh;
  process.kill(victim, "SIGKILL");
  await until(async () => fresh.add(await count()).size === 3);
}

async function underPm2(trial: Trial): Promise<void> {
  const { folder, programs } = trial.project;
  const pm2 = (...args) => [programs.Node, join(folder, "node_modules/pm2/bin/pm2"), ...args];
  // A daemon of its own, which asks no server for PM2's latest version.
  const env = {
    PM2_HOME: join(trial.folder, "pm2"),
    PM2_DISCRETE_MODE: "true",
    PM2_DISABLE_VERSION_CHECK: "true",
  };
  try {
    const { url, ended } = await trial.serve(pm2("start", "server.mjs", "-i", "2"), env);
    deepStrictEqual(await ended, 0);
    await keepsItsCounts(url, () => trial.run(pm2("reload", "server"), env));
  } finally {
    await trial.run(pm2("kill"), env);
  }
}

export async function cluster(trial: Trial): Promise<void> {
  if (trial.runtime === "PM2") return await underPm2(trial);
  const { url, child } = await trial.serve(trial.script("main.mjs", "2"));
  await until(() => trial.output.includes("Listening"));
  await keepsItsCounts(url, () => {
    process.kill(child.pid, "SIGHUP");
    return until(() => trial.output.includes("Restarted"));
  });
  await trial.stop();
  deepStrictEqual(readdirSync(trial.cacheDirectory), []);
}

export async function poolServer(trial: Trial): Promise<void> {
  let version = "first";
  let loads = 0;
  const origin = createServer(({ url }, response) => {
    loads++;
    if (version === undefined) return response.writeHead(503).end();
    const headers = { "cache-control": `max-age=${url === "/brief" ? 1 : 3600}` };
    response.writeHead(200, headers).end(version);
  });
  await once(origin.listen(0, "127.0.0.1"), "listening");
  try {
    const ORIGIN = `http://127.0.0.1:${origin.address().port}`;
    const { url } = await trial.serve(trial.script("main.js"), { ORIGIN });
    let asked = 0;
    const get = async (path) => {
      asked++;
      const { status, text } = await ask(url + path);
      return status === 200 ? text : status;
    };
    deepStrictEqual([await times(20, () => get("/lasting")), loads], [Array(20).fill("first"), 1]);
    deepStrictEqual(await get("/brief"), "first");

    version = undefined;
    await sleep(1100);
    deepStrictEqual(await times(20, () => get("/brief")), Array(20).fill("first"));
    deepStrictEqual(await get("/unknown"), 502);

    version = "second";
    while (await get("/brief") === "first") await sleep(250);
    deepStrictEqual(await get("/brief"), "second");

    const allowed = 100 - asked;
    const answers = await times(allowed + 30, () => get("/lasting"));
    deepStrictEqual(answers.sort(), [...Array(30).fill(429), ...Array(allowed).fill("first")]);
  } finally {
    origin.closeAllConnections();
    await once(origin.close(), "close");
  }
}

/** With no permissions. */
const denoServe = (trial, ...args) => (port) => [
  trial.project.programs.Deno,
  "serve",
  "--quiet",
  "--host=127.0.0.1",
  `--port=${port}`,
  ...args,
];

export async function serveParallel(trial: Trial): Promise<void> {
  const command = denoServe(trial, "--parallel", "main.ts");
  const { url, child, ended } = await trial.serve(command, { DENO_JOBS: "3" });
  const [workers, pages] = [new Set(), new Set()];
  await until(async () => {
    for (const { headers, text } of await times(16, () => ask(`${url}/oak`))) {
      workers.add(headers.get("x-served-by"));
      pages.add(text);
    }
    return workers.size === 3;
  });
  deepStrictEqual(pages.size, 1);
  match((await ask(`${url}/metrics`)).text, /^coppice_entries\{name="pages"\} 1$/m);
  process.kill(child.pid, "SIGTERM");
  deepStrictEqual(await ended, 0);
}

const WORKERD_CONFIG = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [(name = "main", worker = (
    modules = [(name = "worker", esModule = embed "bundle.js")],
    compatibilityDate = "2025-01-01",
  ))],
  sockets = [(name = "http", http = (), service = "main")],
);
`;

async function onWorkerd(trial: Trial) {
  const { esbuild, workerd } = trial.project.programs;
  await trial.run([esbuild, "main.js", "--bundle", "--format=esm", "--outfile=bundle.js"]);
  writeFileSync(join(trial.folder, "config.capnp"), WORKERD_CONFIG);
  return (port) => [workerd, "serve", "config.capnp", `--socket-addr=http=127.0.0.1:${port}`];
}

export async function edgeFunction(trial: Trial): Promise<void> {
  const command = trial.runtime === "Deno" ? denoServe(trial, "main.js") : await onWorkerd(trial);
  const { url } = await trial.serve(command);
  const get = async (path) => JSON.parse((await ask(url + path)).text);
  const answers = await times(8, () => get("/oak"));
  deepStrictEqual(answers, Array(8).fill({ path: "/oak", id: (await get("/oak")).id }));
  notStrictEqual((await get("/ash")).id, answers[0].id);
}
