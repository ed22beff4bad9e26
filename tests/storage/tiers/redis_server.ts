// A real redis-server of our own, on a free loopback port.
import { spawnSync } from "node:child_process";
import { type AddressInfo, createServer } from "node:net";
import { startProgram } from "../disk/support.ts";

export const hasRedisServer = spawnSync("redis-server", ["--version"]).status === 0;

async function freePort() {
  const probe = createServer();
  await new Promise<void>((resolve) => probe.listen(0, "127.0.0.1", resolve));
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** Starts a server that keeps a snapshot in `folder` only when it is told to SAVE. */
export async function startRedis(folder: string) {
  const port = await freePort();
  const args = ["--port", `${port}`, "--bind", "127.0.0.1", "--save", "", "--dir", folder];
  let server: ReturnType<typeof startProgram>;
  async function start() {
    server = startProgram("redis-server", args);
    for (let line: string | undefined = ""; !line.includes("Ready to accept connections");) {
      line = await server.line();
      if (line === undefined) throw new Error("redis-server ended before it was ready.");
    }
  }
  await start();
  return { port, start, kill: () => server.kill(), signal: (name: string) => server.signal(name) };
}

/** Connects a client of one of the two packages, which reconnects quickly and quietly. */
export async function connect(kind: string, port: number, options = {}) {
  const host = "127.0.0.1";
  if (kind === "ioredis") {
    const { Redis } = await import("ioredis");
    const client = new Redis({ host, port, retryStrategy: () => 20, ...options });
    client.on("error", () => {});
    await client.ping();
    return {
      client,
      call: (name: string, ...args: string[]) => client.call(name, ...args),
      end: () => client.disconnect(),
    };
  }
  const { createClient } = await import("redis");
  const client = createClient({ socket: { host, port, reconnectStrategy: () => 20 }, ...options });
  await client.on("error", () => {}).connect();
  return {
    client,
    call: (...args: string[]) => client.sendCommand(args),
    end: () => client.destroy(),
  };
}
