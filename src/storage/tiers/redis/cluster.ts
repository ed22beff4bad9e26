// A Redis Cluster behind the same operations as one server.
//
// Commands go straight to the connection of their slot's master. A replica may not have a write
// yet when its notice is heard, and a client's own routing holds a command for a master that is
// down. That routing is used only to follow a redirection.
import type { Buffer } from "node:buffer";
import { clearInterval, setInterval } from "node:timers";
import { isError } from "../../../base/errors/errors.ts";
import { PartialFailure } from "../partial_failure.ts";
import type { Client, Command, Listener, Server } from "./clients.ts";
import type { ClusterClient } from "./cluster_clients.ts";
import { slotOf, withPrefix } from "./hash_slots.ts";
import { hasMasterChanged, readTopology, type Topology } from "./topology.ts";

const POLL_MS = 1000;
const MAX_UNANSWERED_POLLS = 5;
/** Where an `eval` has its number of keys. The keys follow. */
const KEY_COUNT_AT = 2;

interface Master {
  readonly server: Server;
  readonly topology: Topology;
}

/** Whether a command was not run because its slot has moved, or is moving. */
export function isRedirection(error: unknown): boolean {
  return isError(error) && /^(MOVED|ASK|TRYAGAIN) /.test(error.message);
}

/** Where a command's keys start, and where they end. */
function keysOf(command: Command): [start: number, end: number] {
  if (command[0] !== "eval") return [1, command.length];
  const start = KEY_COUNT_AT + 1;
  return [start, start + Number(command[KEY_COUNT_AT])];
}

async function withTopology(connection: Promise<Server>): Promise<Master> {
  const server = await connection;
  return { server, topology: await readTopology(server) };
}

export class Cluster implements Client {
  readonly isCluster = true;
  readonly keyPrefix: string;
  /** That of the master which was last listened on. */
  maxSilenceMs = Infinity;
  readonly #client: ClusterClient;

  constructor(client: ClusterClient) {
    this.#client = client;
    this.keyPrefix = client.keyPrefix;
  }

  isConnected(): boolean {
    return this.#client.isConnected();
  }

  selectedDatabase(): undefined {}

  /** A command's keys must share a slot. With several, it rejects if it is redirected. */
  async send(command: Command): Promise<unknown> {
    if (command[0] === "publish") return (await this.#anyMaster()).server.send(command);
    if (!this.isConnected()) await this.#client.connecting();
    const [start, end] = keysOf(command);
    const name = command[start];
    const server = await this.#client.masterOf(slotOf(withPrefix(this.keyPrefix, name)));
    const restOfPrefix = this.keyPrefix.slice(server.keyPrefix.length);
    const prefixed: Command = [...command];
    for (let at = start; at < end; at++) prefixed[at] = withPrefix(restOfPrefix, command[at]);
    try {
      return await server.send(prefixed);
    } catch (error) {
      if (isRedirection(error) && end - start === 1) return await this.#client.route(name, command);
      if (server.isConnected()) throw error;
      throw new PartialFailure("The connection to a Redis master has failed.", { cause: error });
    }
  }

  /** Rejects rather than leave out a master that holds keys. */
  async servers(): Promise<Server[]> {
    if (!this.isConnected()) await this.#client.connecting();
    const { topology } = await this.#anyMaster();
    await this.#client.learn([...topology.masters.keys()]);
    const masters = await Promise.all(this.#client.masters().map(withTopology));
    const views = masters.map((master) => master.topology);
    const reached = new Set(views.map(({ ownId }) => ownId));
    const holders = views.flatMap((view) => [...view.masters.keys(), ...view.importers]);
    if (!holders.every((id) => reached.has(id))) {
      throw new Error("The Redis client does not know every master of the cluster yet.");
    }
    return masters.map(({ server }) => server);
  }

  /**
   * Listens on one master, to which the cluster passes what is published on any. A master that
   * fails may take notices and writes with it, so that counts as the loss of the connection.
   */
  listen(
    channel: string,
    onMessage: (message: Buffer) => void,
    onLost: (error: unknown) => void,
  ): Listener {
    let listener: Listener | undefined;
    let poller: ReturnType<typeof setInterval> | undefined;
    let isClosed = false;
    const subscribe = async (): Promise<void> => {
      if (!this.isConnected()) await this.#client.connecting();
      const master = await this.#anyMaster();
      if (isClosed) return;
      this.maxSilenceMs = master.server.maxSilenceMs;
      listener = master.server.listen(channel, onMessage, onLost);
      poller = this.#pollTopology(master, onLost);
      await listener.subscribed;
    };
    return {
      subscribed: subscribe(),
      ping: () => listener?.ping() ?? Promise.resolve(),
      close(): void {
        isClosed = true;
        clearInterval(poller);
        listener?.close();
      },
    };
  }

  /** The first to answer, so that one which is down or silent holds nothing up. */
  async #anyMaster(): Promise<Master> {
    try {
      return await Promise.any(this.#client.masters().map(withTopology));
    } catch (error) {
      throw (error as AggregateError).errors?.[0] ??
        new Error("The Redis client is not connected.");
    }
  }

  #pollTopology(master: Master, onLost: (error: unknown) => void): ReturnType<typeof setInterval> {
    let latest = master.topology;
    let learning: Promise<unknown> | undefined;
    let unanswered = 0;
    const learnLatest = (): void => {
      learning ??= this.#client.learn([...latest.masters.keys()]).then(() => {
        learning = undefined;
      });
    };
    const onAnswer = (topology: Topology): void => {
      const hasChanged = hasMasterChanged(latest, topology);
      unanswered = 0;
      latest = topology;
      if (hasChanged) onLost(new Error("A master of the Redis cluster has failed or changed."));
      else learnLatest();
    };
    learnLatest();
    return setInterval(() => {
      if (unanswered === 0) readTopology(master.server).then(onAnswer, onLost);
      unanswered++;
      if (unanswered <= MAX_UNANSWERED_POLLS) return;
      onLost(new Error("The master that passes on invalidations does not answer."));
    }, POLL_MS).unref();
  }
}
