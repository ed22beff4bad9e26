import type { Buffer } from "node:buffer";
import { clearInterval, clearTimeout, setInterval, setTimeout } from "node:timers";
import type { Client, Listener } from "./clients.ts";

const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 1000;
const LONGEST_HEARTBEAT_MS = 10_000;
/** A connection is dead once a ping has had no answer for this many beats, and for this long. */
const MAX_MISSED_BEATS = 2;
const MIN_SILENCE_MS = 2000;

/** Who hears of a channel. */
export interface Subscriber {
  onMessage(message: Buffer): void;
  /** It is subscribed again, and may have missed messages: Redis keeps none for later. */
  onGap(): void;
  onError(error: unknown): void;
}

/** Listens to a channel, and subscribes again whenever the connection is lost. */
export class Subscription {
  /** Resolves when the first attempt has succeeded or failed, and is `undefined` from then on. */
  starting: Promise<void> | undefined;
  readonly #client: Client;
  readonly #channel: string;
  readonly #subscriber: Subscriber;
  #resolveStarting!: () => void;
  #listener: Listener | undefined = undefined;
  #heartbeat: ReturnType<typeof setInterval> | undefined = undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined = undefined;
  #retryMs = FIRST_RETRY_MS;

  constructor(client: Client, channel: string, subscriber: Subscriber) {
    this.#client = client;
    this.#channel = channel;
    this.#subscriber = subscriber;
    this.starting = new Promise((resolve) => {
      this.#resolveStarting = resolve;
    });
    this.#subscribe();
  }

  close(): void {
    const listener = this.#listener;
    clearTimeout(this.#retryTimer);
    clearInterval(this.#heartbeat);
    this.#listener = undefined;
    this.#endStarting();
    listener?.close();
  }

  #endStarting(): void {
    this.starting = undefined;
    this.#resolveStarting();
  }

  #subscribe(): void {
    const onLost = (error: unknown): void => this.#onLost(listener, error);
    const listener = this.#client.listen(this.#channel, this.#subscriber.onMessage, onLost);
    this.#listener = listener;
    listener.subscribed.then(() => this.#onSubscribed(listener), onLost);
  }

  #onSubscribed(listener: Listener): void {
    // It was given up while it was still connecting.
    if (this.#listener !== listener) return listener.close();
    this.#retryMs = FIRST_RETRY_MS;
    this.#startHeartbeat(listener);
    if (this.starting === undefined) this.#subscriber.onGap();
    this.#endStarting();
  }

  #onLost(listener: Listener, error: unknown): void {
    if (this.#listener !== listener) return;
    this.close();
    this.#retryTimer = setTimeout(() => this.#subscribe(), this.#retryMs).unref();
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
    this.#subscriber.onError(error);
  }

  /**
   * Pings keep a proxy from closing the idle connection, and find one that has died silently. This
   * counts beats and not time, so a blocked event loop is not taken for a silent server.
   */
  #startHeartbeat(listener: Listener): void {
    const beatMs = Math.min(this.#client.maxSilenceMs, LONGEST_HEARTBEAT_MS);
    const maxMissedBeats = Math.max(MAX_MISSED_BEATS, MIN_SILENCE_MS / beatMs);
    let beatsSincePing = 0;
    // A refusal is an answer too, so the user needs no right to `PING`.
    const onAnswer = (): void => {
      beatsSincePing = 0;
    };
    this.#heartbeat = setInterval(() => {
      if (beatsSincePing === 0) listener.ping().then(onAnswer, onAnswer);
      beatsSincePing++;
      if (beatsSincePing <= maxMissedBeats) return;
      this.#onLost(listener, new Error("The connection for invalidations does not answer."));
    }, beatMs).unref();
  }
}
