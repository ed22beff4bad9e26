import { READING } from "../allocator/reclamation/pins.ts";
import { callbacks } from "../header-lock/nesting.ts";
import { compareScratches } from "../../base/codec/range.ts";
import {
  checkCallback,
  checkOptions,
  checkSynchronous,
  formatBytes,
} from "../../base/errors/arguments.ts";
import { CapacityError, ReentrancyError } from "../../base/errors/errors.ts";
import { Extent } from "../../base/views/extent.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import { WriteView } from "../../base/views/view.ts";
import type { View, WritableView } from "../../base/views/view_types.ts";
import { type Attachment, CALLBACK_ENDED, type Frame } from "../record/attachment.ts";
import type { Encoded, MakeRoom } from "../record/records.ts";
import { ANY_VERSION, NO_ROOM, type Tree } from "./tree/tree.ts";

/** After losing this often, an `update` keeps other writers out while its callback runs. */
const OPTIMISTIC_TRIES = 16;
const WRITE_OPTIONS = ["orInsert"];

/** The map's operations on one key: between a user's values and callbacks, and the tree. */
export class Points<K, V> {
  /** Changes with each change through this attachment, so that its iterators can catch up. */
  changes = 0;
  readonly #attachment: Attachment<K, V>;
  readonly #tree: Tree;
  readonly #reclaim: MakeRoom;
  /** The keys whose `update` callbacks are running. */
  readonly #updating: Scratch[] = [];
  #updatingCount = 0;

  constructor(attachment: Attachment<K, V>, tree: Tree) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#reclaim = (round) => attachment.cells.reclaim(round);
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
      if (ref === 0) return undefined;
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
      return ref === 0 ? undefined : attachment.show(ref, callback);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  set(key: K, value: V): void {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      this.put(attachment.encodeKey(key, frame), this.#encode(value, frame));
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** `set`, within an operation that has begun. */
  put(key: Scratch, value: Encoded): void {
    this.#beginChange(key);
    const fresh = this.#create(key, value);
    for (let old; (old = this.#insert(key, fresh)) !== 0; this.#tree.unpinWithLeaf()) {
      if (this.#tree.replace(key, old, fresh, ANY_VERSION, 0, false)) return;
    }
  }

  setIfAbsent(key: K, value: V): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const bytes = attachment.encodeKey(key, frame);
      const encoded = this.#encode(value, frame);
      if (this.#tree.has(bytes)) return false;
      this.#beginChange(bytes);
      return this.#insert(bytes, this.#create(bytes, encoded)) === 0;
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
    for (let old; (old = this.#tree.pinWithLeaf(key, 0)) !== 0;) {
      const isRemoved = this.#tree.replace(key, old, 0, ANY_VERSION, 0, false);
      this.#tree.unpinWithLeaf();
      if (isRemoved) return true;
    }
    return false;
  }

  update(key: K, callback: (current: V | undefined) => V | undefined): V | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    const { cells, locks } = attachment;
    const tree = this.#tree;
    try {
      checkCallback(callback);
      const bytes = attachment.encodeKey(key, frame);
      this.#beginChange(bytes);
      for (let tries = 0;; tries++, tree.unpinWithLeaf(), cells.discardFresh()) {
        const wraps = locks.wraps();
        const isClaimed = tries >= OPTIMISTIC_TRIES;
        const old = tree.pinWithLeaf(bytes, isClaimed ? 0 : READING);
        const version = old === 0 ? 0 : isClaimed ? locks.claim(old) : locks.read(old);
        if (version < 0) continue;
        const copy = old === 0 ? old : attachment.copyValue(old, frame);
        // The pin stays, so that the same reference and version still mean the same value.
        if (old !== 0 && !isClaimed) cells.pins.replaceTop(old);
        const next = this.#call(bytes, callback, copy);
        attachment.owner.resume();
        const fresh = next === undefined ? 0 : this.#create(bytes, this.#encode(next, frame));
        const isDone = old === 0
          ? fresh === 0 || this.#insert(bytes, fresh) === 0
          : tree.replace(bytes, old, fresh, version, wraps, isClaimed);
        this.changes = this.changes + 1 | 0;
        if (isDone) return next;
      }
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
      const ref = this.#open(
        bytes,
        orInsert === undefined ? undefined : this.#encode(orInsert, frame),
      );
      if (ref === 0) return false;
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

  /** A key's record, open for writing, or 0. One that is inserted is open before it can be seen. */
  #open(key: Scratch, orInsert: Encoded | undefined): number {
    const { cells, locks } = this.#attachment;
    this.#beginChange(key);
    for (;; locks.unpin()) {
      const old = this.#tree.pin(key, 0);
      if (old !== 0) {
        if (locks.open(old)) return old;
        continue;
      }
      if (orInsert === undefined) return 0;
      const fresh = this.#create(key, orInsert);
      cells.pins.push(fresh);
      locks.openFresh(fresh);
      if (this.#insert(key, fresh) === 0) return fresh;
      this.#tree.unpinWithLeaf();
      cells.discardFresh();
    }
  }

  #call(
    key: Scratch,
    callback: (current: V | undefined) => V | undefined,
    copy: Encoded | 0,
  ): V | undefined {
    this.#updating[this.#updatingCount] = key;
    this.#updatingCount++;
    callbacks.running++;
    try {
      return checkSynchronous(
        callback(copy === 0 ? undefined : this.#attachment.decodeValue(copy)),
      );
    } finally {
      this.#updatingCount--;
      callbacks.running--;
    }
  }

  #beginChange(key: Scratch): void {
    this.changes = this.changes + 1 | 0;
    for (let i = 0; i < this.#updatingCount; i++) {
      if (compareScratches(this.#updating[i], key) !== 0) continue;
      throw new ReentrancyError(
        "Cannot change a key inside its own update, which would then start again for ever. " +
          "Return the new value instead.",
      );
    }
  }

  #encode(value: V, frame: Frame): Encoded {
    const encoded = this.#attachment.encodeValue(value, frame);
    if (typeof encoded !== "number") return encoded;
    throw new RangeError(
      `A value may be at most ${formatBytes(this.#attachment.maxValueBytes)} (a quarter of the ` +
        `capacity, up to 1 GiB): this one needs at least ${formatBytes(encoded)}.`,
    );
  }

  #create(key: Scratch, value: Encoded): number {
    const fresh = this.#attachment.records.create(key, value, this.#reclaim);
    if (fresh === 0) throw this.#full(key.length + value.length);
    return fresh;
  }

  #insert(key: Scratch, fresh: number): number {
    const old = this.#tree.insert(key, fresh);
    if (old === NO_ROOM) throw this.#full(key.length + this.#attachment.records.valueLength(fresh));
    return old;
  }

  #full(entryBytes: number): CapacityError {
    const { settings: { capacityBytes }, cells } = this.#attachment;
    const freeBytes = capacityBytes - cells.heaps.usedBytes();
    const isScattered = freeBytes > capacityBytes / 4 + entryBytes;
    return new CapacityError(
      `Cannot store ${formatBytes(entryBytes)}: the map's ${formatBytes(capacityBytes)} is full` +
        `${isScattered ? ", but for gaps between entries that are too small for it" : ""}. ` +
        `Delete entries, or create it with a larger capacity.${cells.describeHolders()}`,
    );
  }
}
