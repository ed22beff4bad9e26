// The differences between the `redis` and `ioredis` packages, neither of which is imported.
import { Buffer } from "node:buffer";

export type Argument = string | Buffer;
/** In lower case: before 5.9, `ioredis` puts its `keyPrefix` on the keys of no other spelling. */
export type CommandName = "get" | "eval" | "scan" | "unlink" | "publish" | "client" | "cluster";
export type Command = [name: CommandName, ...args: Argument[]];

/** A second connection, which listens on one channel and never reconnects by itself. */
export interface Listener {
  /** Resolves once the server has confirmed the subscription. */
  readonly subscribed: Promise<unknown>;
  ping(): Promise<unknown>;
  close(): void;
}

/** The client of one server, which may be a node of a cluster. */
export interface Server {
  /** What the client itself puts before every key. */
  readonly keyPrefix: string;
  /** How long its own options let a connection be silent, or `Infinity`. */
  readonly maxSilenceMs: number;
  /** Whether a command sent now would go to the server, rather than to the client's own queue. */
  isConnected(): boolean;
  /** The database that it has selected, if it tells. */
  selectedDatabase(): number | undefined;
  /** Gives strings in the reply as `Buffer`s. */
  send(command: Command): Promise<unknown>;
  listen(
    channel: string,
    onMessage: (message: Buffer) => void,
    onLost: (error: unknown) => void,
  ): Listener;
}

/** The client that a tier was given, for one server or for a cluster. */
export interface Client extends Server {
  readonly isCluster: boolean;
  /** Every server that holds its keys. */
  servers(): Promise<Server[]>;
}

export type BufferCommands = Record<`${CommandName}Buffer`, (args: Argument[]) => Promise<unknown>>;

export interface IoRedis extends BufferCommands {
  status: string;
  options: { keyPrefix?: string; socketTimeout?: number };
  condition?: { select: number | string } | null;
  stream?: { unref?(): void };
  duplicate(overrides: object): IoRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string): Promise<unknown>;
  ping(): Promise<unknown>;
  disconnect(): void;
  on(event: string, listener: (first: unknown, second: Buffer) => void): unknown;
}

export interface NodeRedis {
  isOpen: boolean;
  isReady: boolean;
  options?: { pingInterval?: number; socket?: { socketTimeout?: number } };
  sendCommand(command: Argument[], options: object): Promise<unknown>;
  duplicate(overrides: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: Buffer) => void, asBytes: true): Promise<unknown>;
  ping(): Promise<unknown>;
  destroy(): void;
  unref(): void;
  on(event: string, listener: (error: unknown) => void): unknown;
}

const BULK_STRING = "$".charCodeAt(0);
export const AS_BUFFERS = { typeMapping: { [BULK_STRING]: Buffer } };
const MESSAGES_AS_BUFFERS = true;

export function adaptIoRedis(client: IoRedis): Server {
  return {
    keyPrefix: String(client.options.keyPrefix ?? ""),
    maxSilenceMs: client.options.socketTimeout || Infinity,
    isConnected: () => client.status === "ready",
    selectedDatabase: () => client.condition ? Number(client.condition.select) : undefined,
    // Not `callBuffer`, whose command the auto-pipelining of version 5 drops.
    send: (command) => client[`${command[0]}Buffer`](command.slice(1)),
    listen(channel, onMessage, onLost): Listener {
      const second = client.duplicate({
        lazyConnect: true,
        retryStrategy: () => null,
        socketTimeout: undefined,
        enableAutoPipelining: false,
      });
      second.on("error", onLost);
      second.on("end", () => onLost(new Error("The connection for invalidations has closed.")));
      second.on("messageBuffer", (_channel, message) => onMessage(message));
      return {
        subscribed: second.connect()
          .then(() => second.subscribe(channel))
          .then(() => second.stream?.unref?.()),
        ping: () => second.ping(),
        close(): void {
          if (second.status !== "end") second.disconnect();
        },
      };
    },
  };
}

export function adaptNodeRedis(client: NodeRedis): Server {
  const { pingInterval, socket } = client.options ?? {};
  return {
    // See `ignoredKeyPrefix`.
    keyPrefix: "",
    maxSilenceMs: Math.min(pingInterval || Infinity, socket?.socketTimeout || Infinity),
    isConnected: () => client.isReady,
    // Its options do not follow `select`.
    selectedDatabase: () => undefined,
    send: (command) => client.sendCommand(command, AS_BUFFERS),
    listen(channel, onMessage, onLost): Listener {
      const second = client.duplicate({
        // A listener is idle by nature. The subscription's own heartbeat stands in for these two.
        socket: { ...socket, socketTimeout: undefined },
        pingInterval: undefined,
        // Closing a connection empties the cache that it was given, which is the user's.
        clientSideCache: undefined,
      });
      second.on("error", onLost);
      return {
        subscribed: second.connect()
          .then(() => second.subscribe(channel, onMessage, MESSAGES_AS_BUFFERS))
          .then(() => second.unref()),
        ping: () => second.ping(),
        close(): void {
          if (second.isOpen) second.destroy();
        },
      };
    },
  };
}
