import { wrongType } from "../../../base/errors/arguments.ts";
import {
  adaptIoRedis,
  adaptNodeRedis,
  type Client,
  type IoRedis,
  type NodeRedis,
  type Server,
} from "./clients.ts";
import { Cluster } from "./cluster.ts";
import {
  adaptIoRedisCluster,
  adaptNodeRedisCluster,
  type IoRedisCluster,
  type NodeRedisCluster,
} from "./cluster_clients.ts";

function alone(server: Server): Client {
  return { ...server, isCluster: false, servers: () => Promise.resolve([server]) };
}

/** The same few operations over a client of either package, for one server or for a cluster. */
export function adaptClient(client: unknown): Client {
  const members = Object(client) as Record<string, unknown>;
  const has = (method: string): boolean => typeof members[method] === "function";
  if (has("duplicate") && has("callBuffer")) {
    if (members.isCluster !== true) return alone(adaptIoRedis(client as IoRedis));
    return new Cluster(adaptIoRedisCluster(client as IoRedisCluster));
  }
  // A sentinel's client has these two as well, but takes other arguments.
  if (has("duplicate") && has("destroy") && !has("getMasterNode")) {
    if (!has("nodeClient")) return alone(adaptNodeRedis(client as NodeRedis));
    return new Cluster(adaptNodeRedisCluster(client as NodeRedisCluster));
  }
  const expected = "one from `redis` (5 or later) or `ioredis`, for a server or a cluster";
  throw wrongType("The client", expected, client);
}

/**
 * The `keyPrefix` of a client of `redis`, or "". It does not reach `sendCommand`, and stored entries
 * are named without it. Every kind of client has it as `_keyPrefix`.
 */
export function ignoredKeyPrefix(client: object): string {
  return String((client as { _keyPrefix?: string | Uint8Array })._keyPrefix ?? "");
}
