import { Buffer } from "node:buffer";
import { isBytes } from "../../base/errors/byte_arrays.ts";
import { checkOptions } from "../../base/errors/arguments.ts";
import { checkNoRange } from "../../base/errors/extra_arguments.ts";
import { ADVICE, checkChanges, checkDuration, checkKey, checkPrefix } from "./arguments.ts";
import { decodeEntry, encodeEntry, entryBytes, lifetimeOf } from "./entry.ts";
import { PartialFailure } from "./partial_failure.ts";
import { adaptClient, ignoredKeyPrefix } from "./redis/adapt_client.ts";
import { Batches, settleAll } from "./redis/batches.ts";
import type { Argument, Client, Command, Server } from "./redis/clients.ts";
import { SelectedDatabase } from "./redis/database.ts";
import { decodeNotice, encodeNotice } from "./redis/notices.ts";
import { Subscription } from "./redis/subscription.ts";
import type { Tier, TierChange, TierEntry, TierWatcher } from "./tier.ts";

/** A larger one would hold up the server, and the user's connection, for too long. */
const MAX_ENTRY_BYTES = 64 * 2 ** 20;
const MAX_TEXT_BYTES = 1024;
const MAX_ASCII = 0x7f;
/** The script's value and lifetime for a key that is to be deleted. */
const DELETION = ["", ""];

// One script, so that no change is ever made without its notice. The notice goes first: nobody
// can act on it before the script ends, and it stands even if a write is refused.
const WRITE_SCRIPT = `redis.call("PUBLISH", ARGV[1], ARGV[2])
for i, key in ipairs(KEYS) do
  local value, lifetime = ARGV[2 * i + 1], ARGV[2 * i + 2]
  if value == "" then redis.call("UNLINK", key)
  elseif lifetime == "" then redis.call("SET", key, value)
  else redis.call("SET", key, value, "PX", lifetime) end
end`;

/** A change, as the script takes it. */
interface KeyWrite {
  readonly key: Uint8Array;
  readonly name: Argument;
  readonly valueAndLifetime: Argument[];
}

function escapeGlob(text: string): string {
  return text.replace(/[\\*?[\]]/g, "\\$&");
}

/** To apply it would lose what is stored, and to throw would stop a program that works. */
function warnIfShared(keyPrefix: string, prefix: string): void {
  if (prefix.includes(keyPrefix)) return;
  console.warn(
    `RedisTier does not apply the keyPrefix ${JSON.stringify(keyPrefix)} of a client from ` +
      `\`redis\`, and shares its entries with every tier whose prefix is ${
        JSON.stringify(prefix)
      }. ` +
      `To keep them apart, pass { prefix: ${JSON.stringify(keyPrefix + prefix)} }.`,
  );
}

/**
 * The options of {@linkcode RedisTier}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { RedisTier, type RedisTierOptions } from "@coppice/kernel/tiers";
 *
 * const options: RedisTierOptions = { prefix: "pages:", maxStaleMs: 60_000 };
 * assert.throws(() => new RedisTier({}, options), /`redis` \(5 or later\) or `ioredis`/);
 * ```
 */
export interface RedisTierOptions {
  /** What its keys start with, and no others may. `"coppice:"` by default. */
  prefix?: string;
  /**
   * The longest life of a copy in memory or a tier above, which bounds its staleness even when a
   * notice is lost. 300,000 by default.
   */
  maxStaleMs?: number;
}

/**
 * A tier in Redis, one server or a cluster, which machines share. A `set` or `delete` on one
 * evicts the copies that the others have in memory and in their tiers above. For that it opens one
 * connection of its own.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { createClient } from "redis";
 * import { RedisTier } from "@coppice/kernel/tiers";
 *
 * // Connect the client, and give the tier to a `TieredCache`.
 * const client = createClient().on("error", console.error);
 * assert.equal(new RedisTier(client, { prefix: "pages:" }).name, "redis");
 * ```
 */
export class RedisTier implements Tier {
  /** Always `"redis"`. */
  readonly name = "redis";
  /** The longest life of a copy in memory or a tier above. */
  readonly maxStaleMs: number;
  readonly #client: Client;
  readonly #batches: Batches;
  readonly #prefix: string;
  readonly #prefixBytes: Buffer;
  readonly #channel: string;
  readonly #database: SelectedDatabase;
  #subscription: Subscription | undefined = undefined;
  #watcher: TierWatcher | undefined = undefined;
  #origin = "";
  #hasConnected = false;
  #refusals = 0;

  /** Makes a tier over a client from `redis` or `ioredis`, which stays yours to close. */
  constructor(client: object, options: RedisTierOptions = {}) {
    checkOptions("The options", options, ["prefix", "maxStaleMs"]);
    const { prefix = "coppice:", maxStaleMs = 300_000 } = options;
    this.#prefix = checkPrefix(prefix);
    this.maxStaleMs = checkDuration("maxStaleMs", maxStaleMs);
    this.#client = adaptClient(client);
    warnIfShared(ignoredKeyPrefix(client), prefix);
    this.#batches = new Batches(this.#client);
    this.#prefixBytes = Buffer.from(prefix);
    this.#channel = `${this.#client.keyPrefix}${prefix}changes`;
    this.#database = new SelectedDatabase(this.#client, () => this.#watcher?.changed());
  }

  /** A key's entry. */
  get(key: Uint8Array): Promise<TierEntry | undefined> {
    checkKey(key);
    return this.#send(["get", this.#nameOf(key)])
      .then((reply) => isBytes(reply) ? decodeEntry(key, reply) : undefined);
  }

  /** Applies changes and tells the other machines, in one atomic step: on a cluster, one a slot. */
  async write(changes: readonly TierChange[]): Promise<void> {
    checkChanges(changes);
    if (changes.length === 0) return;
    const writes = changes.map((change) => ({
      key: change.key,
      name: this.#nameOf(change.key),
      valueAndLifetime: this.#valueAndLifetime(change),
    }));
    const missedKeys = new Set<Uint8Array>();
    let failure: PartialFailure | undefined;
    await this.#batches.send(writes, async (batch) => {
      try {
        await this.#runScript(batch);
      } catch (error) {
        if (!(error instanceof PartialFailure)) throw error;
        failure = error;
        for (const { key } of batch) missedKeys.add(key);
      }
    });
    if (failure) throw new PartialFailure(failure.message, { cause: failure.cause, missedKeys });
  }

  /** Deletes every key that has its prefix, on every master, and tells the other machines. */
  clear(): Promise<void>;
  async clear(extra: unknown = undefined): Promise<void> {
    checkNoRange("clear", extra, ADVICE);
    // In a cluster, a key can move to a master whose scan has passed it.
    const passes = this.#client.isCluster ? 2 : 1;
    for (let pass = 0; pass < passes; pass++) {
      await this.#subscription?.starting;
      this.#checkConnection();
      const servers = await this.#client.servers();
      await settleAll(servers.map((server) => this.#deleteAllOn(server)));
    }
    await this.#publish([], (notice) => ["publish", this.#channel, notice]);
  }

  /** Subscribes to the other machines' changes. A tier serves one cache. */
  watch(watcher: TierWatcher): void {
    if (this.#subscription !== undefined) {
      throw new TypeError("This RedisTier belongs to another cache. Make a new one on its client.");
    }
    this.#origin = watcher.origin;
    this.#watcher = watcher;
    this.#subscription = new Subscription(this.#client, this.#channel, {
      onMessage: (message) => this.#hear(message),
      onGap: () => this.#watcher?.changed(),
      onError: (error) => this.#watcher?.failed(error),
    });
    this.#database.refresh();
  }

  /** How many entries were too large to store: over 64 MiB. */
  stats(): { refusals: number } {
    return { refusals: this.#refusals };
  }

  /** Closes its own connection, but not your client. */
  close(): void {
    this.#subscription?.close();
    // The watcher leads to the cache's whole memory, which a closed tier must not keep alive.
    this.#watcher = undefined;
  }

  #hear(message: Buffer): void {
    const notice = decodeNotice(message, this.#origin);
    if (notice === undefined) return;
    const own = this.#database.number;
    const isForeign = own !== undefined && notice.database !== undefined && notice.database !== own;
    if (!isForeign) this.#watcher?.changed(notice.keys);
    // The client may have selected that very database since it was last asked.
    if (notice.database !== undefined && notice.database !== own) this.#database.refresh();
  }

  #runScript(batch: readonly KeyWrite[]): Promise<void> {
    return this.#publish(batch.map(({ key }) => key), (notice) => [
      "eval",
      WRITE_SCRIPT,
      String(batch.length),
      ...batch.map(({ name }) => name),
      this.#channel,
      notice,
      ...batch.flatMap(({ valueAndLifetime }) => valueAndLifetime),
    ]);
  }

  /** Sends a command that publishes the notice for `keys`. */
  async #publish(
    keys: readonly Uint8Array[],
    commandFor: (notice: Buffer) => Command,
  ): Promise<void> {
    const database = this.#database;
    const notice = (): Buffer =>
      encodeNotice({ origin: this.#origin, database: database.number }, keys);
    if (database.number === undefined) {
      await this.#subscription?.starting;
      await database.refresh();
    }
    const named = database.number;
    // Together, so that the check costs no round trip.
    await Promise.all([this.#send(commandFor(notice())), database.refresh()]);
    const wasMisnamed = named !== undefined && named !== database.number;
    if (wasMisnamed) await this.#send(["publish", this.#channel, notice()]);
  }

  #send(command: Command): Promise<unknown> {
    // A copy that was made before the subscription could miss its notice.
    const starting = this.#subscription?.starting;
    if (starting !== undefined) return starting.then(() => this.#send(command));
    try {
      this.#checkConnection();
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#client.send(command);
  }

  #checkConnection(): void {
    const isConnected = this.#client.isConnected();
    // A client that is reconnecting would queue the command, and the caller would wait in vain.
    if (!isConnected && this.#hasConnected) throw new Error("The Redis client is not connected.");
    if (isConnected && !this.#hasConnected) this.#database.refresh();
    this.#hasConnected = isConnected;
  }

  async #deleteAllOn(server: Server): Promise<void> {
    // The client puts its prefix on keys. It leaves it off a pattern, and on the names in a reply.
    const { keyPrefix } = this.#client;
    const keyPrefixBytes = Buffer.byteLength(keyPrefix);
    const pattern = `${escapeGlob(keyPrefix + this.#prefix)}*`;
    const unlink = (batch: readonly { name: Argument }[]): Promise<unknown> =>
      this.#send(["unlink", ...batch.map(({ name }) => name)]);
    let cursor = "0";
    do {
      this.#checkConnection();
      const reply = await server.send(["scan", cursor, "MATCH", pattern, "COUNT", "1000"]);
      const [next, fullNames] = reply as [Buffer, Buffer[]];
      const found = fullNames.map((name) => ({ name: name.subarray(keyPrefixBytes) }));
      if (found.length > 0) await this.#batches.send(found, unlink);
      cursor = String(next);
    } while (cursor !== "0");
  }

  /** Text where that is the same bytes: both clients send a command of strings in one piece. */
  #nameOf(key: Uint8Array): Argument {
    if (key.length <= MAX_TEXT_BYTES) {
      // `apply` takes a slow path for a typed array.
      const codes = new Array<number>(key.length);
      let allBits = 0;
      for (let i = 0; i < key.length; i++) {
        codes[i] = key[i];
        allBits |= key[i];
      }
      if (allBits <= MAX_ASCII) return this.#prefix + String.fromCharCode.apply(null, codes);
    }
    return Buffer.concat([this.#prefixBytes, key]);
  }

  #valueAndLifetime({ key, entry }: TierChange): Argument[] {
    const lifetimeMs = entry && lifetimeOf(entry);
    if (entry === undefined || lifetimeMs === 0) return DELETION;
    const sizeBytes = entryBytes(key, entry);
    if (sizeBytes <= MAX_ENTRY_BYTES) {
      return [encodeEntry(key, entry, Buffer.allocUnsafe(sizeBytes)), String(lifetimeMs ?? "")];
    }
    this.#refusals++;
    return DELETION;
  }
}
