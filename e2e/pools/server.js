// Runs examples/pool-server, which is in ./example, in front of an origin that goes down.
import { deepStrictEqual } from "node:assert";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

let version = "first";
let loads = 0;
const origin = createServer(({ url }, response) => {
  loads++;
  if (version === undefined) return response.writeHead(503).end();
  response.writeHead(200, { "cache-control": `max-age=${url === "/brief" ? 1 : 3600}` }).end(
    version,
  );
});
await once(origin.listen(0, "127.0.0.1"), "listening");

const env = { ...process.env, ORIGIN: `http://127.0.0.1:${origin.address().port}`, PORT: "0" };
const server = spawn(process.execPath, ["example/main.js"], {
  env,
  stdio: ["ignore", "pipe", "inherit"],
});
const died = once(server, "exit").then(() => Promise.reject(new Error("The server has ended.")));
died.catch(() => {});
try {
  const [address] = await Promise.race([once(createInterface(server.stdout), "line"), died]);
  let asked = 0;
  const ask = async (path) => {
    asked++;
    const response = await fetch(address + path);
    const text = await response.text();
    return response.ok ? text : response.status;
  };
  const askMany = (path, count) => Promise.all(Array.from({ length: count }, () => ask(path)));

  deepStrictEqual([await askMany("/lasting", 20), loads], [Array(20).fill("first"), 1]);
  deepStrictEqual(await ask("/brief"), "first");

  version = undefined;
  await sleep(1100);
  deepStrictEqual(await askMany("/brief", 20), Array(20).fill("first"));
  deepStrictEqual(await ask("/unknown"), 502);

  version = "second";
  while (await ask("/brief") === "first") await sleep(250);
  deepStrictEqual(await ask("/brief"), "second");

  const allowed = 100 - asked;
  const answers = await askMany("/lasting", allowed + 30);
  deepStrictEqual(answers.sort(), [...Array(30).fill(429), ...Array(allowed).fill("first")]);
  console.log("OK one load, stale pages in an outage, and 100 requests a minute");
} finally {
  server.kill();
  origin.closeAllConnections();
  origin.close();
}
