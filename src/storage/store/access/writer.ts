import type { Scratch } from "../../../base/memory/scratch.ts";
import { type Condition, FULL, REFUSED, WRITTEN } from "../memstore/memstore.ts";
import { valueBytesOf } from "../memstore/stored_form.ts";
import { STATUS } from "../shared/control.ts";
import { BYTES_WRITTEN, STALLED_WRITES } from "../shared/counters.ts";
import { deathOf } from "../shared/liveness.ts";
import { EXITING, FAILED } from "../shared/status.ts";
import type { Layers } from "./layers.ts";
import type { Requests } from "./requests.ts";

/** An outcome besides the memstore's: the frozen map, which a condition reads, may have writers. */
const UNSEALED = -1;

/** The path of every write: it is let in, and put in the active memstore, or it waits for room. */
export class Writer {
  /** Set once this thread has made its last flush. Nothing else would flush a later write. */
  isWriteThrough = false;
  readonly #layers: Layers;
  readonly #requests: Requests;
  /** The latest generation under which no write can still be running. */
  #sealed: number | undefined = undefined;

  constructor(layers: Layers, requests: Requests) {
    this.#layers = layers;
    this.#requests = requests;
  }

  /**
   * Writes a value's stored form under a padded key. False if `condition` refuses the value that
   * the key has. It waits only outside, where nobody waits for it.
   */
  write(key: Scratch, stored: Scratch, condition?: Condition): boolean {
    const layers = this.#layers;
    const { control } = layers;
    let hasStalled = false;
    this.#requests.monitor.lookIfDue();
    // Bounded: each round that fails is followed by a later generation.
    while (true) {
      const outcome = this.#tryWrite(key, stored, condition);
      const generation = layers.active;
      if (outcome === REFUSED) return false;
      if (outcome === WRITTEN) break;
      if (outcome === UNSEALED) {
        control.awaitGracePeriod(layers.owner.timeoutMs); // BeginSeal, EndSeal
        this.#sealed = generation;
      }
      if (outcome === FULL && !control.freeze(generation)) {
        if (!hasStalled) layers.count(STALLED_WRITES, 1);
        hasStalled = true;
        this.#requests.awaitRoom(generation);
      }
    }
    if (this.isWriteThrough) this.#requests.flushBlocking();
    return true;
  }

  #tryWrite(key: Scratch, stored: Scratch, condition: Condition | undefined): number {
    const layers = this.#layers;
    const { control } = layers;
    try {
      layers.enter();
      this.#checkWritable(layers.status);
      const generation = layers.active;
      if (condition !== undefined) {
        layers.refresh();
        if (layers.flushed !== generation && this.#sealed !== generation) return UNSEALED;
        if (!condition(layers.find(key) ? layers.foundBytes() : undefined)) return REFUSED;
      }
      const memstore = layers.memstore(generation);
      control.markWritten(generation); // Mark
      // Again, after the mark: an exit either sees the mark and flushes this write, or is seen here.
      this.#checkWritable(control.memory.load(STATUS)); // LoadStatus
      // Put: the commit point.
      const outcome = condition === undefined
        ? memstore.put(key, stored)
        : memstore.putIf(key, stored, condition);
      if (outcome === WRITTEN) {
        layers.count(BYTES_WRITTEN, key.length + valueBytesOf(stored.length));
      }
      return outcome;
    } finally {
      layers.leave();
    }
  }

  #checkWritable(status: number): void {
    const { control } = this.#layers;
    if (status & FAILED) throw deathOf(control);
    if (status & EXITING && !this.isWriteThrough) {
      throw new TypeError(
        `The store in ${control.settings.folder} is closed to writes: the worker that opened it ` +
          "has ended, or the process is exiting.",
      );
    }
  }
}
