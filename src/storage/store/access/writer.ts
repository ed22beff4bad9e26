import { ReentrancyError } from "../../../base/errors/errors.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { NO_SLOT } from "../../../base/owners/slots.ts";
import { type Condition, FULL, REFUSED, WRITTEN } from "../memstore/memstore.ts";
import { copyInto, valueBytesOf } from "../memstore/stored_form.ts";
import { AS_WRITER, STATUS } from "../shared/control.ts";
import { BYTES_WRITTEN, STALLED_WRITES } from "../shared/counters.ts";
import { deathOf } from "../shared/liveness.ts";
import { EXITING, FAILED, OPEN, PAUSED, TRANSACTED } from "../shared/status.ts";
import type { WriteSet } from "../transaction/write_set.ts";
import type { Layers } from "./layers.ts";
import type { Requests } from "./requests.ts";

// Outcomes besides the memstore's.
/** The frozen map, which a condition reads, may have writers. */
const UNSEALED = -1;
/** Maintenance has paused writes. */
const HELD_UP = -2;
/** Another attachment has the write lock. */
const LOCKED_OUT = -3;

/** A write lock that this thread holds, and the one around it. */
interface Holding {
  /** The store's settings, which name it in every attachment. */
  readonly store: string;
  readonly slot: number;
  readonly outer: Holding | undefined;
}

let holdings: Holding | undefined = undefined;

/** The path of every write: it is let in, and put in the active memstore, or it waits for room. */
export class Writer {
  /** Set once this thread has made its last flush. Nothing else would flush a later write. */
  isWriteThrough = false;
  readonly #layers: Layers;
  readonly #requests: Requests;
  /** The key and the stored form of the transaction's write that is being put. */
  readonly #key = new Scratch();
  readonly #stored = new Scratch();
  /** The latest generation under which no write can still be running. */
  #sealed: number | undefined = undefined;
  #holdsLock = false;
  #hasStalled = false;

  constructor(layers: Layers, requests: Requests) {
    this.#layers = layers;
    this.#requests = requests;
  }

  /**
   * Writes a value's stored form under a padded key. False if `condition` refuses the value that
   * the key has. It waits only outside, where nobody waits for it.
   */
  write(key: Scratch, stored: Scratch, condition?: Condition): boolean {
    if (this.#holdsLock) throw insideTransaction();
    this.#hasStalled = false;
    this.#requests.monitor.lookIfDue();
    // Bounded: each round that fails is followed by a later generation, or a later flush.
    while (true) {
      let outcome = this.#tryWrite(key, stored, condition);
      if (outcome === LOCKED_OUT) outcome = this.#tryInTurn(key, stored, condition);
      if (outcome === REFUSED) return false;
      if (outcome === WRITTEN) break;
      this.#awaitChance(outcome);
    }
    if (this.isWriteThrough) this.#requests.flushBlocking();
    return true;
  }

  /**
   * Runs `prepare` while no other write can be made, and makes its writes as one. If they need a new
   * memstore, it waits for that without the lock, and runs `prepare` again.
   */
  transact(prepare: () => WriteSet): void {
    const { control, owner } = this.#layers;
    if (this.#holdsLock) throw insideTransaction();
    this.#hasStalled = false;
    this.#requests.monitor.lookIfDue();
    control.addStatus(TRANSACTED);
    const attempt = (): number => {
      control.awaitWriters(owner.timeoutMs); // BeginDrain, EndDrain
      const writes = prepare();
      return writes.isEmpty ? WRITTEN : this.#commit(writes);
    };
    // Bounded: each round that fails is followed by a later generation.
    while (this.#locked(attempt) === FULL) this.#awaitChance(FULL);
    if (this.isWriteThrough) this.#requests.flushBlocking();
  }

  get holdsLock(): boolean {
    return this.#holdsLock;
  }

  /** For a call that would wait for the transaction that it is in. */
  checkOutsideTransaction(): void {
    if (this.#holdsLock) throw insideTransaction();
  }

  /** Only waiting for the lock to be free, it might never find it so. */
  #tryInTurn(key: Scratch, stored: Scratch, condition: Condition | undefined): number {
    return this.#locked(() => this.#tryWrite(key, stored, condition));
  }

  #locked(body: () => number): number {
    const { control: { writeLock, handle }, owner } = this.#layers;
    const outer = holdings;
    this.#layers.checkOpen();
    for (let held = outer; held !== undefined; held = held.outer) {
      if (held.store === handle.settings && held.slot === writeLock.holder) {
        throw insideTransaction();
      }
    }
    const release = (): void => writeLock.release(owner.slot);
    return owner.guard(() => {
      let outcome;
      writeLock.acquire(owner.slot, owner.timeoutMs);
      this.#holdsLock = true;
      holdings = { store: handle.settings, slot: owner.slot, outer };
      try {
        outcome = body();
      } finally {
        this.#holdsLock = false;
        holdings = outer;
      }
      // A slot that was recovered meanwhile may be another owner's by now.
      if (owner.isOpen) release();
      return outcome;
    }, release);
  }

  /** Waits until what has kept a write out is over. */
  #awaitChance(outcome: number): void {
    const layers = this.#layers;
    const { control, active: generation } = layers;
    if (outcome === HELD_UP) this.#requests.awaitResumption();
    if (outcome === UNSEALED) {
      control.awaitGracePeriod(layers.owner.timeoutMs); // BeginSeal, EndSeal
      this.#sealed = generation;
    }
    if (outcome === FULL && !control.freeze(generation)) {
      if (!this.#hasStalled) layers.count(STALLED_WRITES, 1);
      this.#hasStalled = true;
      this.#requests.awaitRoom(generation);
    }
  }

  #tryWrite(key: Scratch, stored: Scratch, condition: Condition | undefined): number {
    const layers = this.#layers;
    const { control } = layers;
    try {
      layers.enter(AS_WRITER);
      const obstacle = layers.status === OPEN ? undefined : this.#obstacleIn(layers.status);
      if (obstacle !== undefined) return obstacle;
      const generation = layers.active;
      if (condition !== undefined) {
        layers.refresh();
        if (layers.flushed !== generation && this.#sealed !== generation) return UNSEALED;
        if (!condition(layers.find(key) ? layers.foundBytes() : undefined)) return REFUSED;
      }
      const memstore = layers.memstore(generation);
      control.markWritten(generation); // Mark
      control.changedKeys(generation).add(key);
      // Again, after the marks: an exit either sees them and flushes this write, or is seen here.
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

  /** `WRITTEN`, or `FULL` if the other map is not free. Under the lock. */
  #commit(writes: WriteSet): number {
    const layers = this.#layers;
    // Bounded: each round that fails is followed by a later generation, or a later flush.
    while (true) {
      const outcome = this.#tryCommit(writes);
      if (outcome === HELD_UP) this.#requests.awaitResumption();
      else if (outcome === WRITTEN || !layers.control.freeze(layers.active)) return outcome;
    }
  }

  /** It stays inside throughout, so neither a file nor the log can get a part of it. */
  #tryCommit(writes: WriteSet): number {
    const layers = this.#layers;
    const { control } = layers;
    const key = this.#key;
    const stored = this.#stored;
    try {
      layers.enter(AS_WRITER);
      const obstacle = this.#obstacleIn(layers.status);
      if (obstacle !== undefined) return obstacle;
      const generation = layers.active;
      const memstore = layers.memstore(generation);
      const commits = control.commits(generation);
      const wasEmpty = !control.isWritten(generation);
      control.markWritten(generation);
      const id = commits.begin();
      if (id === undefined) return FULL;
      let writtenBytes = 0;
      for (const write of writes) {
        copyInto(key, write.key);
        control.changedKeys(generation).add(key);
        if (memstore.putIntent(key, copyInto(stored, write.stored), id) === FULL) {
          if (wasEmpty) throw fitsNoMemstore();
          return FULL;
        }
        writtenBytes += key.length + valueBytesOf(write.stored.length);
      }
      this.#checkWritable(control.memory.load(STATUS));
      commits.commit(id);
      layers.count(BYTES_WRITTEN, writtenBytes);
      return WRITTEN;
    } finally {
      layers.leave();
      stored.trim();
    }
  }

  /** After the entry: whoever keeps writers out either is seen here, or waits for this one. */
  #obstacleIn(status: number): number | undefined {
    this.#checkWritable(status);
    if (status & PAUSED) return HELD_UP; // CheckPause
    if ((status & TRANSACTED) === 0 || this.#holdsLock) return undefined;
    if (this.#layers.control.writeLock.holder !== NO_SLOT) return LOCKED_OUT; // CheckLock
    // A transaction may have ended since the entry, in a later generation that would hide this write.
    this.#layers.loadActive(); // ReloadActive
    return undefined;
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

function insideTransaction(): ReentrancyError {
  return new ReentrancyError(
    "Cannot write to a store, close it or begin another transaction inside one of its " +
      "transactions. Write through the callback's `tx`.",
  );
}

/** The limit on a transaction is meant to rule this out. To try again would never end. */
function fitsNoMemstore(): RangeError {
  return new RangeError("The transaction does not fit in an empty memstore: raise memstoreBytes.");
}
