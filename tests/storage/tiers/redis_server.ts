// A real redis-server of our own, on a free loopback port.
import { spawnSync } from "node:child_process";
import { type AddressInfo, createServer } from "node:net";
import { startProgram } from "../disk/support.ts";

export const hasRedisServer = spawnSync("redis-server", ["--version"]).status === 0;

export async function freePort() {
  const probe = createServer();
  await new Promise<void>((resolve) => probe.listen(0, "127.0.0.1", resolve));
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** Starts a server that keeps a snapshot in `folder` only when it is told to SAVE. */
export async function startRedis(folder: string, ...settings: string[]) {
  const port = await freePort();
  const args = ["--port", `${port}`, "--bind", "127.0.0.1", "--save", "", "--dir", folder];
  let server: ReturnType<typeof startProgram>;
  async function start() {
    server = startProgram("redis-server", [...args, ...settings]);
    for (let line: string | undefined = ""; !line.includes("Ready to accept connections");) {
      line = await server.line();
      if (line === undefined) throw new Error("redis-server ended before it was ready.");
    }
  }
  await start();
  return { port, start, kill: () => server.kill(), signal: (name: string) => server.signal(name) };
}

/** The least and the latest version of each package, by their names in deno.json. */
export const CLIENTS = ["redis", "redis-5", "redis-5.0", "ioredis", "ioredis-5", "ioredis-5.4"];

/** Connects a client from one of those, which reconnects quickly and quietly. */
export async function connect(kind: string, port: number, options = {}) {
  const host = "127.0.0.1";
  const { Redis, createClient } = await import(kind);
  if (kind.startsWith("ioredis")) {
    const { database: db = 0, ...rest } = options;
    const client = new Redis({ host, port, db, retryStrategy: () => 20, ...rest });
    client.on("error", () => {});
    await client.ping();
    return {
      client,
      call: (name: string, ...args: string[]) => client.call(name, ...args),
      end: () => client.disconnect(),
    };
  }
  const { socketTimeout, ...rest } = options;
  const socket = { socketTimeout, reconnectStrategy: () => 20 };
  // Both ways of naming a server must pass to the listener's connection.
  const client = socketTimeout === undefined
    ? createClient({ socket: { ...socket, host, port }, ...rest })
    : createClient({ url: `redis://${host}:${port}`, socket, ...rest });
  await client.on("error", () => {}).connect();
  return {
    client,
    call: (...args: string[]) => client.sendCommand(args),
    end: () => client.isOpen && client.destroy(),
  };
}
