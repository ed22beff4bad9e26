import { setTimeout as sleep } from "node:timers/promises";

const encoder = new TextEncoder();
export const bytesOf = (text) => encoder.encode(text);

/** Bytes that depend on `seed` throughout, so that a mix of two values is neither. */
export function valueOf(seed, length) {
  const value = new Uint8Array(length);
  for (let i = 0, state = seed + 1; i < length; i++) {
    value[i] = (state = Math.imul(state, 1103515245) + 12345) >>> 24;
  }
  return value;
}

export const put = (key, value, expiresAt = Infinity) => ({
  key: bytesOf(key),
  entry: { value, expiresAt, tag: 0 },
});

export const range = (count) => Array.from({ length: count }, (_, i) => i);

/** Waits for a condition, for as long as a loaded machine may need. */
export async function until(what, holds) {
  for (const deadline = Date.now() + 20_000; !await holds(); await sleep(2)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
  }
}

/** Holds calls back until it is opened. */
export class Gate {
  arrivals = 0;
  #opened = new Promise((resolve) => this.open = resolve);

  pass() {
    this.arrivals++;
    return this.#opened;
  }
}

/** A tier in a `Map`, which can be made to fail or to wait. Several can share one `Map`. */
export class MapTier {
  name = "map";
  isDown = false;
  /** If set, a read waits here after it has looked, and a write before it takes effect. */
  readGate;
  writeGate;

  constructor(entries = new Map()) {
    this.entries = entries;
  }

  /** The text of what it holds for a key. */
  peek(key) {
    const entry = this.entries.get(bytesOf(key).join());
    return entry && new TextDecoder().decode(entry.value);
  }

  async get(key) {
    this.#check();
    const entry = this.entries.get(key.join());
    await this.readGate?.pass();
    return entry;
  }

  async write(changes) {
    this.#check();
    await this.writeGate?.pass();
    for (const { key, entry } of changes) {
      if (entry === undefined) this.entries.delete(key.join());
      else this.entries.set(key.join(), entry);
    }
  }

  clear() {
    this.#check();
    this.entries.clear();
  }

  watch(watcher) {
    this.watcher = watcher;
  }

  #check() {
    if (this.isDown) throw new Error("The tier is down.");
  }
}
