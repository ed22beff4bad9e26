// The differences between the cluster clients of `redis` and `ioredis`.
import { PartialFailure } from "../partial_failure.ts";
import {
  adaptIoRedis,
  adaptNodeRedis,
  type Argument,
  AS_BUFFERS,
  type BufferCommands,
  type Command,
  type IoRedis,
  type NodeRedis,
  type Server,
} from "./clients.ts";
import { nameInSlot, slotOf } from "./hash_slots.ts";

/** A cluster's client, as a table of slots and a connection to each master. */
export interface ClusterClient {
  /** What it puts before every key. Its connections put the start of that, or none of it. */
  readonly keyPrefix: string;
  isConnected(): boolean;
  /** Waits for its first connection, if it is a client that would queue commands until then. */
  connecting(): Promise<unknown>;
  /** A connection to each master in its table. That of one which is down rejects. */
  masters(): Promise<Server>[];
  masterOf(slot: number): Promise<Server>;
  /** Sends a command by the client's own routing, which follows `MOVED` and `ASK`. */
  route(name: Argument, command: Command): Promise<unknown>;
  /** Has it read its table again, if that may lack one of these masters. It never rejects. */
  learn(masterIds: readonly string[]): Promise<unknown>;
}

type IoRedisNode = IoRedis & { options: { host: string; port: number } };

export interface IoRedisCluster {
  status: string;
  options: { keyPrefix?: string; redisOptions?: { keyPrefix?: string } };
  /** For each slot, the addresses of its master and then of its replicas. */
  slots: (string[] | undefined)[];
  nodes(role: "all" | "master"): IoRedisNode[];
  refreshSlotsCache(onEnd?: () => void): void;
  ping(): Promise<unknown>;
  pipeline(): BufferCommands & { exec(): Promise<[Error | null, unknown][]> };
}

interface NodeRedisMaster {
  id: string;
  address: string;
  client?: NodeRedis;
}

export interface NodeRedisCluster {
  isOpen: boolean;
  masters: NodeRedisMaster[];
  slots: ({ master: NodeRedisMaster } | undefined)[];
  nodeClient(node: NodeRedisMaster): NodeRedis | Promise<NodeRedis>;
  sendCommand(key: Argument, isRead: boolean, command: Command, options: object): Promise<unknown>;
}

const MIN_REFRESH_INTERVAL_MS = 250;
/** `ioredis` reads its table from any node, and that node may be late to hear of a change. */
const REFRESHES_PER_CHANGE = 3;
const ON_MASTER = false;
const READ_SCRIPT = `return redis.call("GET", KEYS[1])`;
const MOVED_SCRIPT = `return redis.error_reply("MOVED 0 :0")`;

function masterIsDown(address = "of that slot"): PartialFailure {
  return new PartialFailure(`The Redis client is not connected to the master ${address}.`);
}

function addressOf({ options }: IoRedisNode): string {
  return `${options.host}:${options.port}`;
}

export function adaptIoRedisCluster(client: IoRedisCluster): ClusterClient {
  const keyPrefix = String(client.options.keyPrefix ?? "");
  if (!keyPrefix.startsWith(String(client.options.redisOptions?.keyPrefix ?? ""))) {
    throw new TypeError("The client has one keyPrefix in its options and another in redisOptions.");
  }
  const servers = new WeakMap<IoRedis, Server>();
  let refreshedAt = -Infinity;
  let knownIds = "";
  let refreshesLeft = 0;

  function connectionTo(address: string | undefined): Promise<Server> {
    const node = client.nodes("all").find((each) => addressOf(each) === address);
    if (node !== undefined) {
      if (!servers.has(node)) servers.set(node, adaptIoRedis(node));
      return Promise.resolve(servers.get(node)!);
    }
    // It forgets a node whose connection has closed, until it reads its table again.
    if (client.status === "ready" && performance.now() - refreshedAt >= MIN_REFRESH_INTERVAL_MS) {
      refreshedAt = performance.now();
      client.refreshSlotsCache();
    }
    return Promise.reject(masterIsDown(address));
  }

  return {
    keyPrefix,
    isConnected: () => client.status === "ready",
    connecting: () => client.ping(),
    masters(): Promise<Server>[] {
      // Its table may lack a master for a moment after a `MOVED`, and its pool one that is down.
      const inTable = client.slots.flatMap((addresses) => addresses?.[0] ?? []);
      const inPool = client.nodes("master").map(addressOf);
      return [...new Set([...inTable, ...inPool])].map(connectionTo);
    },
    masterOf: (slot) => connectionTo(client.slots[slot]?.[0]),
    async route(name, command): Promise<unknown> {
      // With `scaleReads` it would send a `GET` to a replica, but never a script.
      const [verb, ...args]: Command = command[0] === "get"
        ? ["eval", READ_SCRIPT, "1", name]
        : command;
      // A pipeline of its own: auto-pipelining groups scripts by their text, and not by their keys.
      const pipeline = client.pipeline();
      pipeline[`${verb}Buffer`](args);
      const [[error, reply]] = await pipeline.exec();
      if (error) throw error;
      return reply;
    },
    learn(masterIds): Promise<unknown> {
      // Its table has no ids to compare.
      const ids = [...masterIds].sort().join();
      if (ids !== knownIds) refreshesLeft = knownIds === "" ? 1 : REFRESHES_PER_CHANGE;
      knownIds = ids;
      if (refreshesLeft === 0 || client.status !== "ready") return Promise.resolve();
      refreshesLeft--;
      return new Promise<void>((resolve) => client.refreshSlotsCache(() => resolve()));
    },
  };
}

export function adaptNodeRedisCluster(client: NodeRedisCluster): ClusterClient {
  const servers = new WeakMap<NodeRedis, Server>();

  async function connectionTo(master: NodeRedisMaster | undefined): Promise<Server> {
    if (master === undefined) throw masterIsDown();
    const node = await client.nodeClient(master);
    // It would queue the command until the node is back.
    if (!node.isReady) throw masterIsDown(master.address);
    if (!servers.has(node)) servers.set(node, adaptNodeRedis(node));
    return servers.get(node)!;
  }

  return {
    keyPrefix: "",
    isConnected: () => client.isOpen && client.masters.length > 0,
    connecting: () => Promise.resolve(),
    masters: () => client.masters.map(connectionTo),
    masterOf: (slot) => connectionTo(client.slots[slot]?.master),
    route(name, command): Promise<unknown> {
      // Version 5 would work out the wrong slot, however often it was redirected.
      const routingName = name.includes("{}") ? nameInSlot(slotOf(name)) : name;
      return client.sendCommand(routingName, ON_MASTER, command, AS_BUFFERS);
    },
    async learn(masterIds): Promise<void> {
      if (masterIds.every((id) => client.masters.some((master) => master.id === id))) return;
      // It has no method for this, and version 5.0 reads its table only after a `MOVED`, which a
      // dead master never sends. So a live one is asked to.
      const slot = client.slots.findIndex((shard) => shard?.master.client?.isReady);
      if (slot < 0) return;
      const name = nameInSlot(slot);
      await client.sendCommand(name, ON_MASTER, ["eval", MOVED_SCRIPT, "0"], {}).catch(() => {});
    },
  };
}
