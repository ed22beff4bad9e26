import { READING } from "../allocator/reclamation/pins.ts";
import { DELETED } from "../header-lock/lock_protocol.ts";
import { callbacks } from "../header-lock/nesting.ts";
import { checkCallback, checkOptions, checkSynchronous } from "../../base/errors/arguments.ts";
import { Extent } from "../../base/views/extent.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import { WriteView } from "../../base/views/view.ts";
import type { View, WritableView } from "../../base/views/view_types.ts";
import { type Attachment, CALLBACK_ENDED, type Frame } from "../record/attachment.ts";
import type { Encoded } from "../record/records.ts";
import { checkIncrement } from "../record/sums.ts";
import { OPTIMISTIC_TRIES, type Updater, Updaters } from "../record/updaters.ts";
import { CounterOperations } from "./counter_operations.ts";
import { Inserter } from "./inserter.ts";
import { NO_RECORD } from "./tree/nodes.ts";
import { PIN_ONLY, type Tree } from "./tree/tree.ts";

const WRITE_OPTIONS = ["orInsert"];
/** An attempt at an `update` that another worker got ahead of. */
const LOST = Symbol("lost");

/**
 * The map's operations on one key: between a user's values and callbacks, and the tree. Their spec
 * is Calls.tla and Values.tla, in spec/skiplist.
 */
export class KeyOperations<K, V> {
  /** Changes with each change through this attachment, so that its iterators can catch up. */
  changes = 0;
  readonly updaters: Updaters<V>;
  readonly #attachment: Attachment<K, V>;
  readonly #tree: Tree;
  readonly #inserter: Inserter<V>;
  readonly #counters: CounterOperations;

  constructor(attachment: Attachment<K, V>, tree: Tree) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.updaters = new Updaters(attachment);
    this.#inserter = new Inserter(attachment, tree);
    this.#counters = new CounterOperations(attachment, tree, this.#inserter);
  }

  has(key: K): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      return this.#tree.has(attachment.encodeKey(key, frame));
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  get(key: K): V | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const ref = this.#tree.pinToRead(attachment.encodeKey(key, frame));
      if (ref === NO_RECORD) return undefined;
      const copy = attachment.copyValue(ref, frame);
      attachment.cells.pins.pop();
      return attachment.decodeValue(copy);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  read<R>(key: K, callback: (view: View) => R): R | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      checkCallback(callback);
      const ref = this.#tree.pinToRead(attachment.encodeKey(key, frame));
      return ref === NO_RECORD ? undefined : attachment.show(ref, callback);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  set(key: K, value: V): void {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const bytes = attachment.encodeKey(key, frame);
      const encoded = this.#inserter.encode(value, frame);
      this.put(bytes, encoded);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** `set`, within an operation that has begun. Its commit points are marked in tree/tree.ts. */
  put(key: Scratch, value: Encoded): void {
    this.#beginChange(key);
    const fresh = this.#inserter.create(key, value);
    // A round is lost only to a worker that has replaced or deleted the same key.
    while (true) {
      const old = this.#inserter.insert(key, fresh, "replace");
      if (old === NO_RECORD) return;
      if (this.#tree.replace(key, old, fresh)) return;
      this.#tree.unpinWithLeaf();
    }
  }

  setIfAbsent(key: K, value: V): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const bytes = attachment.encodeKey(key, frame);
      const encoded = this.#inserter.encode(value, frame);
      if (this.#tree.has(bytes)) return false;
      this.#beginChange(bytes);
      const fresh = this.#inserter.create(bytes, encoded);
      return this.#inserter.insert(bytes, fresh) === NO_RECORD;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  delete(key: K): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      return this.remove(attachment.encodeKey(key, frame));
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** `delete`, within an operation that has begun. */
  remove(key: Scratch): boolean {
    this.#beginChange(key);
    while (true) {
      const old = this.#tree.pinWithLeaf(key, PIN_ONLY);
      if (old === NO_RECORD) return false;
      const isRemoved = this.#tree.replace(key, old, NO_RECORD);
      this.#tree.unpinWithLeaf();
      if (isRemoved) return true;
    }
  }

  update(key: K, callback: Updater<V>): V | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      checkCallback(callback);
      const bytes = attachment.encodeKey(key, frame);
      this.#beginChange(bytes);
      for (let tries = 0;; tries++) {
        const next = this.#tryUpdate(bytes, callback, frame, tries);
        this.noteChange();
        if (next !== LOST) return next;
        this.#tree.unpinWithLeaf();
        attachment.cells.discardFresh();
      }
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  increment(key: K, by: number): number {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      checkIncrement(attachment, by);
      const bytes = attachment.encodeKey(key, frame);
      this.#beginChange(bytes);
      const sum = this.#tree.tryAdd(bytes, by);
      if (typeof sum === "number") return sum;
      if (sum === "absent") return this.#counters.addToAbsent(bytes, by, frame);
      return this.#counters.addByReplacing(bytes, by, frame);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  write(key: K, callback: (view: WritableView) => void, options?: { orInsert?: V }): boolean {
    const attachment = this.#attachment;
    const extent = new Extent(attachment.memory);
    const frame = attachment.begin();
    try {
      checkCallback(callback);
      if (options !== undefined) checkOptions("The options of write", options, WRITE_OPTIONS);
      const bytes = attachment.encodeKey(key, frame);
      const orInsert = options?.orInsert;
      const initial = orInsert === undefined ? undefined : this.#inserter.encode(orInsert, frame);
      const ref = this.#open(bytes, initial);
      if (ref === NO_RECORD) return false;
      attachment.records.aim(ref, extent);
      callbacks.running++;
      try {
        checkSynchronous(callback(new WriteView(extent)));
      } finally {
        callbacks.running--;
      }
      return true;
    } finally {
      extent.length = 0;
      frame.isRunning = false;
      attachment.end(frame);
      extent.end(CALLBACK_ENDED);
    }
  }

  /** Tells this attachment's iterators that their copies may be out of date. */
  noteChange(): void {
    this.changes = this.changes + 1 | 0;
  }

  /** One attempt. If it is `LOST`, it leaves a record pinned with its leaf, and maybe a fresh one. */
  #tryUpdate(
    key: Scratch,
    callback: Updater<V>,
    frame: Frame,
    tries: number,
  ): V | undefined | typeof LOST {
    const attachment = this.#attachment;
    const { cells, locks } = attachment;
    const tree = this.#tree;
    const isOptimistic = tries < OPTIMISTIC_TRIES;
    const wraps = locks.wraps();
    const old = tree.pinWithLeaf(key, isOptimistic ? READING : PIN_ONLY);
    let version = 0;
    let copy: Encoded | undefined;
    if (old !== NO_RECORD) {
      version = isOptimistic ? locks.read(old) : locks.claim(old);
      if (version === DELETED) return LOST;
      attachment.records.counters.seal(old);
      copy = attachment.copyValue(old, frame);
      // The pin stays, so that the same reference and version still mean the same value.
      if (isOptimistic) cells.pins.replaceTop(old);
    }
    const next = this.updaters.run(key, callback, copy);
    attachment.owner.resume();
    const fresh = next === undefined
      ? NO_RECORD
      : this.#inserter.create(key, this.#inserter.encode(next, frame));
    let isDone: boolean;
    if (old === NO_RECORD) {
      isDone = fresh === NO_RECORD || this.#inserter.insert(key, fresh) === NO_RECORD;
    } else if (isOptimistic) isDone = tree.replaceIfUnchanged(key, old, fresh, version, wraps);
    else isDone = tree.replaceClaimed(key, old, fresh, version, wraps);
    return isDone ? next : LOST;
  }

  /** A key's record, open for writing, or `NO_RECORD`. A new one is open before it can be seen. */
  #open(key: Scratch, orInsert: Encoded | undefined): number {
    const { cells, locks, records } = this.#attachment;
    this.#beginChange(key);
    while (true) {
      const old = this.#tree.pin(key, PIN_ONLY);
      if (old !== NO_RECORD) {
        if (records.counters.isCounter(old)) this.#counters.spellOut(key);
        else if (locks.open(old)) return old;
      } else {
        if (orInsert === undefined) return NO_RECORD;
        const fresh = this.#inserter.create(key, orInsert);
        cells.pins.push(fresh);
        locks.openFresh(fresh);
        if (this.#inserter.insert(key, fresh) === NO_RECORD) return fresh;
        this.#tree.unpinWithLeaf();
        cells.discardFresh();
      }
      locks.unpin();
    }
  }

  #beginChange(key: Scratch): void {
    this.noteChange();
    this.updaters.checkMayChange(key);
  }
}
