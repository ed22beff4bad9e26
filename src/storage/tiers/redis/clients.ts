// The differences between the `redis` and `ioredis` packages, neither of which is imported.
import { Buffer } from "node:buffer";
import { wrongType } from "../../../base/memory/arguments.ts";

export type Argument = string | Buffer;

/** A second connection, which listens on one channel and never reconnects by itself. */
export interface Listener {
  /** Resolves once the server has confirmed the subscription. */
  readonly subscribed: Promise<unknown>;
  close(): void;
}

export interface Client {
  /** What the client itself puts before every key. */
  readonly keyPrefix: string;
  /** Whether a command sent now would go to the server, rather than to the client's own queue. */
  isConnected(): boolean;
  /** Gives strings in the reply as `Buffer`s. */
  send(command: Argument[]): Promise<unknown>;
  listen(
    channel: string,
    onMessage: (message: Buffer) => void,
    onLost: (error: unknown) => void,
  ): Listener;
}

interface IoRedis {
  status: string;
  options: { keyPrefix?: string };
  stream?: { unref?(): void };
  callBuffer(name: Argument, args: Argument[]): Promise<unknown>;
  duplicate(overrides: object): IoRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string): Promise<unknown>;
  disconnect(): void;
  on(event: string, listener: (first: unknown, second: Buffer) => void): unknown;
}

interface NodeRedis {
  isOpen: boolean;
  isReady: boolean;
  sendCommand(command: Argument[], options: object): Promise<unknown>;
  duplicate(): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: Buffer) => void, asBytes: true): Promise<unknown>;
  destroy(): void;
  unref(): void;
  on(event: string, listener: (error: unknown) => void): unknown;
}

/** The key is the type byte of a bulk string, `$`. */
const AS_BUFFERS = { typeMapping: { 36: Buffer } };

function adaptIoRedis(client: IoRedis): Client {
  return {
    keyPrefix: client.options.keyPrefix ?? "",
    isConnected: () => client.status === "ready",
    send: (command) => client.callBuffer(command[0], command.slice(1)),
    listen(channel, onMessage, onLost): Listener {
      const second = client.duplicate({ lazyConnect: true, retryStrategy: () => null });
      second.on("error", onLost);
      second.on("end", () => onLost(new Error("The connection for invalidations has closed.")));
      second.on("messageBuffer", (_, message) => onMessage(message));
      return {
        subscribed: second.connect().then(() => second.subscribe(channel))
          .then(() => second.stream?.unref?.()),
        close: () => second.status === "end" || second.disconnect(),
      };
    },
  };
}

function adaptNodeRedis(client: NodeRedis): Client {
  return {
    keyPrefix: "",
    isConnected: () => client.isReady,
    send: (command) => client.sendCommand(command, AS_BUFFERS),
    listen(channel, onMessage, onLost): Listener {
      const second = client.duplicate();
      second.on("error", onLost);
      const close = (): unknown => second.isOpen && second.destroy();
      return {
        subscribed: second.connect().then(() => second.subscribe(channel, onMessage, true))
          .then(() => second.unref()),
        close,
      };
    },
  };
}

/** The same few operations over a client of either package. */
export function adaptClient(client: unknown): Client {
  const members = Object(client) as Record<string, unknown>;
  if (members.isCluster === true || "masters" in members || "getMasterNode" in members) {
    throw new TypeError("A RedisTier needs the client of one server, not of a cluster.");
  }
  if (typeof members.duplicate === "function") {
    if (typeof members.callBuffer === "function") return adaptIoRedis(client as IoRedis);
    if (typeof members.destroy === "function") return adaptNodeRedis(client as NodeRedis);
  }
  throw wrongType("The client", "one from `redis` (5 or later) or `ioredis`", client);
}
