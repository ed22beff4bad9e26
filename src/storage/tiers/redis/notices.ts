// What a writer publishes, so that other machines evict their copies:
//
//   | version: 1 | origin: 16 | key length: 2, little-endian | key | key length | key | …
//
// A notice with no keys stands for all of them. So does one that cannot be read.
import { Buffer } from "node:buffer";
import { clearTimeout, setTimeout } from "node:timers";
import type { TierWatcher } from "../tier.ts";
import type { Client, Listener } from "./clients.ts";

const FORMAT_VERSION = 1;
const KEYS_AT = 17;
const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 1000;

export function encodeNotice(origin: string, keys: readonly Uint8Array[]): Buffer {
  const notice = Buffer.alloc(keys.reduce((sum, key) => sum + 2 + key.length, KEYS_AT));
  notice[0] = FORMAT_VERSION;
  notice.write(origin, 1, KEYS_AT - 1, "latin1");
  let at = KEYS_AT;
  for (const key of keys) {
    notice.set(key, at = notice.writeUInt16LE(key.length, at));
    at += key.length;
  }
  return notice;
}

function deliver(notice: Buffer, watcher: TierWatcher): void {
  if (notice[0] !== FORMAT_VERSION) return watcher.changed();
  if (notice.toString("latin1", 1, KEYS_AT) === watcher.origin) return;
  const keys: Uint8Array[] = [];
  let at = KEYS_AT;
  while (at + 2 <= notice.length) {
    const start = at + 2;
    at = start + notice.readUInt16LE(at);
    keys.push(new Uint8Array(notice.subarray(start, at)));
  }
  watcher.changed(at === notice.length && keys.length > 0 ? keys : undefined);
}

/** Passes a channel's notices to a watcher, and subscribes again whenever the connection is lost. */
export class Subscription {
  /** Resolves when the first attempt has succeeded or failed, and is `undefined` from then on. */
  starting: Promise<void> | undefined;
  readonly #client: Client;
  readonly #channel: string;
  readonly #watcher: TierWatcher;
  #started!: () => void;
  #listener: Listener | undefined = undefined;
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;
  #retryMs = FIRST_RETRY_MS;

  constructor(client: Client, channel: string, watcher: TierWatcher) {
    this.#client = client;
    this.#channel = channel;
    this.#watcher = watcher;
    this.starting = new Promise((resolve) => {
      this.#started = () => resolve(this.starting = undefined);
    });
    this.#subscribe();
  }

  close(): void {
    const listener = this.#listener;
    clearTimeout(this.#timer);
    this.#listener = undefined;
    this.#started();
    listener?.close();
  }

  #subscribe(): void {
    const onLost = (error: unknown): void => {
      if (this.#listener !== listener) return;
      this.close();
      this.#timer = setTimeout(() => this.#subscribe(), this.#retryMs).unref();
      this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
      this.#watcher.failed(error);
    };
    const onMessage = (notice: Buffer): void => deliver(notice, this.#watcher);
    const listener = this.#listener = this.#client.listen(this.#channel, onMessage, onLost);
    listener.subscribed.then(() => {
      // It was given up while it was still connecting.
      if (this.#listener !== listener) return listener.close();
      this.#retryMs = FIRST_RETRY_MS;
      // Redis keeps no notice for a listener that was away.
      if (this.starting === undefined) this.#watcher.changed();
      this.#started();
    }, onLost);
  }
}
