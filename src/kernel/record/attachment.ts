import { Cells } from "../allocator/cells.ts";
import { type CoderContext, formsOf, resolveCodec } from "../../base/codec/codecs.ts";
import type { Codec, Coder } from "../../base/codec/coder.ts";
import { encodeInto, encodeKey } from "../../base/codec/encoding.ts";
import { HeaderLocks } from "../header-lock/header_locks.ts";
import { checkSynchronous } from "../../base/memory/arguments.ts";
import { ReentrancyError } from "../../base/memory/errors.ts";
import { Extent } from "../../base/memory/extent.ts";
import type { Memory } from "../../base/memory/memory.ts";
import { Owner } from "../../base/memory/owner.ts";
import { Layout } from "../../base/memory/region.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import { wantsOwnBuffers } from "../../base/memory/slab.ts";
import { Slots, TALLY } from "../../base/memory/slots.ts";
import { ReadView } from "../../base/memory/view.ts";
import type { View } from "../../base/memory/view_types.ts";
import type { Keys } from "./keys.ts";
import type { AttachOptions, Settings } from "./options.ts";
import { type Encoded, Records } from "./records.ts";

const MAX_VALUE_BYTES = 2 ** 30;
const MAX_DEPTH = 64;
export const CALLBACK_ENDED = "its callback has returned";

/** The working memory of one operation. Callbacks nest operations, so there is one for each depth. */
export class Frame {
  readonly key: Scratch = new Scratch();
  readonly value: Scratch = new Scratch();
  /** How many pins the operations around it hold. */
  pinDepth = 0;
}

/**
 * What the map and the cache share: one owner's way to the records of a region. Each operation runs
 * between `begin` and, in a `finally`, `end`, which lets go of whatever it still holds.
 */
export class Attachment<K, V> {
  readonly settings: Settings;
  readonly memory: Memory;
  readonly owner: Owner;
  readonly cells: Cells;
  readonly locks: HeaderLocks;
  readonly records: Records;
  readonly keys: Keys;
  readonly keyCodec: Codec<K>;
  readonly valueCodec: Codec<V>;
  readonly coderContext: CoderContext;
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
  readonly maxValueBytes: number;
  /** The first of the structure's own words. */
  readonly ownWord: number;
  /** How many operations are under way. */
  depth = 0;
  readonly #frames: Frame[] = [];

  constructor(memory: Memory, settings: Settings, ownWords: number, options: AttachOptions<K, V>) {
    this.settings = settings;
    this.memory = memory;
    this.keyCodec = resolveCodec("keys", settings.keys, options.keys);
    this.valueCodec = resolveCodec("values", settings.values, options.values);
    memory.slab.ownBuffers = wantsOwnBuffers(options);
    this.coderContext = { slab: memory.slab, debug: settings.geometry.debug };
    this.keyCoder = formsOf("keys", this.keyCodec, this.coderContext).key;
    this.valueCoder = formsOf("values", this.valueCodec, this.coderContext).value;
    this.maxValueBytes = Math.min(Math.floor(settings.capacityBytes / 4), MAX_VALUE_BYTES);
    const layout = new Layout();
    const slots = new Slots(memory, layout, settings.slotCount, settings.slotExtraWords);
    const wrapsWord = HeaderLocks.layOut(layout);
    this.ownWord = layout.take(ownWords);
    this.owner = new Owner(memory, slots, options);
    this.cells = new Cells(this.owner, layout, settings.geometry);
    this.locks = new HeaderLocks(this.owner, this.cells.pins, wrapsWord);
    this.records = new Records(this.cells, settings.recordExtraWords);
    this.keys = this.records.keys;
  }

  begin(): Frame {
    this.owner.checkOpen();
    const frame = this.depth < this.#frames.length ? this.#frames[this.depth] : this.#addFrame();
    frame.pinDepth = this.cells.pins.depth;
    this.depth++;
    return frame;
  }

  end(frame: Frame): void {
    const cells = this.cells;
    this.depth--;
    if (cells.isBusy) cells.abandon();
    while (cells.pins.depth > frame.pinDepth) this.locks.unpin();
    frame.value.trim();
    if (cells.isCollectionDue) cells.collect();
  }

  /** Runs one operation. Hot paths spell this out, and save the closure. */
  within<T>(operation: (frame: Frame) => T): T {
    const frame = this.begin();
    try {
      return operation(frame);
    } finally {
      this.end(frame);
    }
  }

  /** Returns the frame's key, which it fills. */
  encodeKey(key: K, frame: Frame): Scratch {
    encodeKey(this.keyCoder, key, frame.key);
    return frame.key;
  }

  /** A value's bytes, or else how many it needs at least, if that is more than `maxValueBytes`. */
  encodeValue(value: V, frame: Frame): Encoded | number {
    const coder = this.valueCoder;
    const limitBytes = this.maxValueBytes;
    if (coder.whole !== undefined) {
      const bytes = coder.whole.encode(value);
      return bytes.length > limitBytes ? bytes.length : bytes;
    }
    const length = encodeInto(coder, value, frame.value, limitBytes);
    return length > limitBytes ? length : frame.value;
  }

  /** A copy of a record's value, for `decodeValue`, which runs the codec and so needs no lock. */
  copyValue(ref: number, frame: Frame): Encoded {
    if (this.valueCoder.whole !== undefined) return this.records.copyValue(ref);
    frame.value.length = 0;
    this.records.appendValue(ref, frame.value);
    return frame.value;
  }

  decodeValue(copy: Encoded): V {
    const coder = this.valueCoder;
    if (coder.whole !== undefined) return coder.whole.decode(copy as Uint8Array);
    return coder.read(copy as Scratch, 0, copy.length);
  }

  /** Runs a callback on a view of a record's value, which ends with it. */
  show<R>(ref: number, callback: (view: View) => R): R {
    const extent = new Extent(this.memory);
    this.records.aim(ref, extent);
    try {
      return checkSynchronous(callback(new ReadView(extent)));
    } finally {
      extent.end(CALLBACK_ENDED);
    }
  }

  /** Adds a change of the count of entries to the next commit. Each slot keeps a part of it. */
  stageTally(change: number): void {
    const word = this.owner.base + TALLY;
    this.owner.journal.stageAtomic(word, this.memory.get(word) + change | 0);
  }

  /** The count of entries. The parts wrap, and their sum does not. */
  tally(): number {
    const slots = this.owner.slots;
    let sum = 0;
    for (let slot = slots.used(); slot > 0; slot--) {
      sum = sum + this.memory.load(slots.base(slot) + TALLY) | 0;
    }
    return Math.max(sum, 0);
  }

  /**
   * Cleans up after a dead owner, and returns the keys that it had open. `releaseMore` frees what
   * the structure keeps in its slot: it must be safe to run again.
   */
  recover(name: string, releaseMore?: (slot: number) => void): K[] {
    const frame = this.begin();
    const open: Scratch[] = [];
    try {
      this.owner.recover(name, (slot) => {
        this.cells.recover(slot, () => {
          this.locks.recover(slot, (ref) => this.keys.copy(ref, open[open.length] = new Scratch()));
        });
        releaseMore?.(slot);
      });
    } finally {
      this.end(frame);
    }
    return open.reverse().map((key) => this.keyCoder.read(key, 0, key.length));
  }

  /** Gives the slot back. `releaseMore` first frees what the structure keeps in it. */
  close(releaseMore?: () => void): void {
    if (this.depth > 0) {
      throw new ReentrancyError("Cannot close an attachment in its own callback.");
    }
    if (this.owner.isOpen) releaseMore?.();
    this.owner.close();
  }

  #addFrame(): Frame {
    if (this.depth === MAX_DEPTH) {
      throw new ReentrancyError(`Callbacks are nested too deeply: the limit is ${MAX_DEPTH}.`);
    }
    return this.#frames[this.depth] = new Frame();
  }
}
