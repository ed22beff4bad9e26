// A pool's worker may block its event loop between tasks, as Piscina's and Tinypool's do, and a refresh
// that no caller awaits then stands still. So while a worker has one, a timer notes the time in its
// slot. Once that time is old, others dismiss its loads. A load that is only slow is left alone.
import type { Clock } from "../../../base/clock/clock.ts";
import { isMainThread } from "../../../base/memory/async_waiters.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { AWAITED_SILENCE_MS, BEAT_MS, dropsWork } from "./heartbeat.ts";
import type { Orphans } from "./orphans.ts";

/** No pool blocks or retires a main thread, and workerd's loads have a heartbeat of their own. */
export const mayStall: boolean = !dropsWork && !isMainThread();

function unref(timer: number | { unref?(): unknown }): void {
  if (typeof timer === "object") timer.unref?.();
  else (globalThis as { Deno?: { unrefTimer(id: number): void } }).Deno?.unrefTimer(timer);
}

/** Shows that this attachment's refreshes are running, and tells when another's are not. */
export class Stalls {
  readonly #owner: Owner;
  readonly #clock: Clock;
  readonly #orphans: Orphans;
  #refreshCount = 0;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(owner: Owner, parts: { clock: Clock; orphans: Orphans }) {
    this.#owner = owner;
    this.#clock = parts.clock;
    this.#orphans = parts.orphans;
  }

  /** Beats until a refresh ends. Call it once the loader has returned, which may have taken long. */
  async watch(refresh: Promise<unknown>): Promise<unknown> {
    if (!mayStall) return await refresh;
    // If `#beat` throws, nobody awaits it.
    refresh.catch(() => {});
    try {
      this.#refreshCount++;
      this.#timer ??= setInterval(() => this.#beat(), BEAT_MS);
      unref(this.#timer);
      this.#beat();
      return await refresh;
    } finally {
      this.#refreshCount--;
      if (this.#refreshCount === 0) this.#beat();
    }
  }

  /** A thread that begins a load is running, though its timer has yet to say so. */
  beatIfWatching(): void {
    if (this.#refreshCount > 0) this.#beat();
  }

  isStalled(slot: number): boolean {
    const beatMs = this.#orphans.lastBeat(slot);
    return beatMs !== undefined && (this.#clock.now() - beatMs | 0) >= AWAITED_SILENCE_MS;
  }

  #beat(): void {
    const { isOpen, slot } = this.#owner;
    const isRefreshing = isOpen && this.#refreshCount > 0;
    if (isOpen) this.#orphans.setBeat(slot, isRefreshing ? this.#clock.now() : undefined);
    if (isRefreshing) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
