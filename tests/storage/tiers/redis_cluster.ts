// A real Redis Cluster of our own, on loopback.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { connect, freePort, startRedis } from "./redis_server.ts";
import { until } from "./support.ts";

const HOST = "127.0.0.1";
const SLOT_COUNT = 16_384;
const START_ATTEMPTS = 3;

/** Starts a server in cluster mode, and tries again if another program has taken a port. */
export async function startNode(folder: string) {
  mkdirSync(folder, { recursive: true });
  for (let attempt = 1;; attempt++) {
    const busPort = await freePort();
    const settings = {
      "cluster-enabled": "yes",
      "cluster-port": busPort,
      // No node is ever taken for dead by a loaded machine: the tests order each failover.
      "cluster-node-timeout": 60_000,
      "cluster-require-full-coverage": "no",
      "cluster-allow-replica-migration": "no",
      "repl-diskless-sync-delay": 0,
    };
    const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
    let server;
    try {
      server = await startRedis(folder, ...args);
      const { call, end } = await connect("ioredis-5", server.port);
      const id = await call("CLUSTER", "MYID");
      const { kill } = server;
      return { ...server, id, busPort, call, kill: () => (end(), kill()) };
    } catch (error) {
      await server?.kill();
      if (attempt === START_ATTEMPTS) throw error;
    }
  }
}

export const isUp = async ({ call }) => (await call("CLUSTER", "INFO")).includes("state:ok");

/** Three masters, and a replica of the first. `nodes` gets each as it starts, to be ended. */
export async function startCluster(folder: string, nodes) {
  for (let index = 0; index < 4; index++) nodes.push(await startNode(join(folder, `${index}`)));
  for (const [index, node] of nodes.entries()) {
    await node.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1);
    if (index === 3) continue;
    const [first, next] = [index, index + 1].map((at) => Math.floor(at * SLOT_COUNT / 3));
    await node.call("CLUSTER", "ADDSLOTSRANGE", first, next - 1);
  }
  for (const node of nodes) {
    for (const { port, busPort } of nodes.filter((other) => other !== node)) {
      await node.call("CLUSTER", "MEET", HOST, port, busPort);
    }
  }
  for (const node of nodes) {
    await until("the nodes have met", async () => {
      const view = await node.call("CLUSTER", "NODES");
      const hasMetAll = nodes.every(({ id }) => view.includes(id));
      const hasAllSlots = (await node.call("CLUSTER", "SLOTS")).length === 3;
      return hasMetAll && hasAllSlots && !/handshake|disconnected/.test(view) && await isUp(node);
    });
  }
  await nodes[3].call("CLUSTER", "REPLICATE", nodes[0].id);
  await untilSynced(nodes[3], nodes[0]);
}

/** Waits until a replica has all that its master has now. */
export async function untilSynced(replica, master) {
  const offsetIn = (info) => Number(/master_repl_offset:(\d+)/.exec(info)[1]);
  const offset = offsetIn(await master.call("INFO", "replication"));
  await until("the replica has caught up", async () => {
    const info = await replica.call("INFO", "replication");
    return info.includes("link_status:up") && offsetIn(info) >= offset;
  });
}

/** A cluster's client from one of `CLIENTS`. That of ioredis is still connecting. */
export async function connectCluster(kind: string, port: number, { login, ...options } = {}) {
  const { Cluster, createCluster } = await import(kind);
  if (kind.startsWith("ioredis")) {
    const settings = { redisOptions: login, slotsRefreshTimeout: 20_000, ...options };
    const client = new Cluster([{ host: HOST, port }], settings).on("error", () => {});
    return { client, end: () => client.disconnect() };
  }
  const client = createCluster({
    rootNodes: [{ url: `redis://${HOST}:${port}` }],
    // Version 5.0 prints each attempt to reconnect.
    defaults: { ...login, socket: { reconnectStrategy: () => 2000 } },
    ...options,
  });
  await client.on("error", () => {}).connect();
  return { client, end: () => client.destroy() };
}
