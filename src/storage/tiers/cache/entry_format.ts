// What a cache puts in a `TierEntry`. The tag stands for the codecs, and its lowest bit for the
// priority. A tier knows nothing of stale windows: to it, an entry with one expires when the window
// ends. Its tag has the bits of `HAS_WINDOW` flipped, and its value ends with the time at which it
// turns stale, by `Date.now()`, as a little-endian float64:
//
//   | the codec's bytes | stale at |
//
// A reader that knows no windows takes that tag for another codec's, and so has a miss.
import type { EntryOptions } from "../../../kernel/bucket-cache/byte_access.ts";
import type { TierEntry } from "../tier.ts";
import type { ExpiryClock } from "./expiry_clock.ts";

const KEPT_IN_MEMORY = 1;
const HAS_WINDOW = 0x5ee0_0000;
const TRAILER_BYTES = 8;
const LITTLE_ENDIAN = true;

export class EntryFormat {
  readonly #plainTag: number;
  readonly #windowTag: number;
  readonly #clock: ExpiryClock;

  constructor(codecsTag: number, clock: ExpiryClock) {
    this.#plainTag = codecsTag;
    this.#windowTag = (codecsTag ^ HAS_WINDOW) >>> 0;
    this.#clock = clock;
  }

  entryOf(bytes: Uint8Array, ttl: number, { priority, staleMs = 0 }: EntryOptions): TierEntry {
    const priorityBit = priority === "memory" ? KEPT_IN_MEMORY : 0;
    const staleAt = this.#clock.now() + ttl;
    if (staleMs === 0 || ttl === Infinity) {
      return { value: bytes, expiresAt: staleAt, tag: this.#plainTag + priorityBit };
    }
    const value = new Uint8Array(bytes.length + TRAILER_BYTES);
    value.set(bytes);
    new DataView(value.buffer).setFloat64(bytes.length, staleAt, LITTLE_ENDIAN);
    return { value, expiresAt: staleAt + staleMs, tag: this.#windowTag + priorityBit };
  }

  /** Whether it is of these codecs, and is live or stale. The rest is only for one that is. */
  isUsable(entry: TierEntry): boolean {
    const isReadable = this.#hasWindow(entry)
      ? entry.value.length >= TRAILER_BYTES && !Number.isNaN(this.#staleAt(entry))
      : entry.tag - (entry.tag & KEPT_IN_MEMORY) === this.#plainTag;
    return isReadable && this.#clock.remainingMs(entry.expiresAt) > 0;
  }

  isStale(entry: TierEntry): boolean {
    return this.#hasWindow(entry) && this.#clock.remainingMs(this.#staleAt(entry)) <= 0;
  }

  /** The codec's bytes. */
  valueOf(entry: TierEntry): Uint8Array {
    return this.#hasWindow(entry) ? entry.value.subarray(0, -TRAILER_BYTES) : entry.value;
  }

  /** How memory is to hold it, if that must be over by `latest`. Nothing if it is over now. */
  memoryOptions(entry: TierEntry, latest: number): EntryOptions | undefined {
    const clock = this.#clock;
    const keptMs = Math.min(clock.remainingMs(entry.expiresAt), clock.remainingMs(latest));
    if (keptMs <= 0) return undefined;
    const priority = entry.tag & KEPT_IN_MEMORY ? "memory" : undefined;
    const liveMs = this.#hasWindow(entry) ? clock.remainingMs(this.#staleAt(entry)) : Infinity;
    if (liveMs >= keptMs) return { ttl: keptMs, priority, staleMs: 0, isCopy: false };
    return { ttl: liveMs, priority, staleMs: keptMs - liveMs, isCopy: false };
  }

  #hasWindow({ tag }: TierEntry): boolean {
    return tag - (tag & KEPT_IN_MEMORY) === this.#windowTag;
  }

  #staleAt({ value }: TierEntry): number {
    const start = value.byteOffset + value.length - TRAILER_BYTES;
    return new DataView(value.buffer, start, TRAILER_BYTES).getFloat64(0, LITTLE_ENDIAN);
  }
}
