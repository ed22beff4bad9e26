import { Cells } from "../allocator/cells.ts";
import { type CoderContext, codersOf, resolveCodec } from "../../base/codec/codecs.ts";
import type { Codec, Coder } from "../../base/codec/coder.ts";
import { encodeInto, encodeKey } from "../../base/codec/encoding.ts";
import { compareScratches } from "../../base/codec/range.ts";
import type { Pins } from "../allocator/reclamation/pins.ts";
import { LockProtocol } from "../header-lock/lock_protocol.ts";
import { checkSynchronous } from "../../base/errors/arguments.ts";
import { Extent } from "../../base/views/extent.ts";
import { callbacks } from "../header-lock/nesting.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Frame, Holdings } from "../../base/owners/operations.ts";
import type { OpenValues } from "../../base/owners/auto_recovery.ts";
import { Owner } from "../../base/owners/owner.ts";
import { Layout } from "../../base/memory/region.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import { wantsOwnBuffers } from "../../base/memory/slab.ts";
import { Slots, TALLY } from "../../base/owners/slots.ts";
import { ReadView } from "../../base/views/view.ts";
import type { View } from "../../base/views/view_types.ts";
import type { Keys } from "./keys.ts";
import type { AttachOptions, Settings } from "./options.ts";
import { type Encoded, Records } from "./records.ts";

const MAX_VALUE_BYTES = 2 ** 30;
export const CALLBACK_ENDED = "its callback has returned";

export type { Frame };

/** What a structure adds to its attachments. */
export interface Structure<K, V> {
  /** Taken from the layout for the structure itself. */
  readonly ownWords: number;
  /** Frees what it keeps in a dead owner's slot, given that owner's stand-in. It can be run again. */
  readonly releaseDead?: (standIn: Attachment<K, V>) => void;
}

/**
 * What the map and the cache share: one owner's way to the records of a region. Each operation runs
 * between `begin` and `end`, which lets go of whatever it still holds: see base/owners/operations.ts.
 */
export class Attachment<K, V> implements Holdings {
  readonly settings: Settings;
  readonly memory: Memory;
  readonly owner: Owner;
  readonly cells: Cells;
  readonly pins: Pins;
  readonly locks: LockProtocol;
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
  /** By a dead owner's name: the keys that it had open, until `recover` has returned them. */
  readonly #interrupted = new Map<string, Scratch[]>();

  /** With `standIn`, it claims no slot, and serves only to clean up a dead owner's. */
  constructor(
    memory: Memory,
    settings: Settings,
    structure: Structure<K, V>,
    options: AttachOptions<K, V>,
    standIn?: Owner,
  ) {
    const { ownWords, releaseDead } = structure;
    this.settings = settings;
    this.memory = memory;
    this.keyCodec = resolveCodec("keys", settings.keys, options.keys);
    this.valueCodec = resolveCodec("values", settings.values, options.values);
    memory.slab.ownBuffers = wantsOwnBuffers(options);
    this.coderContext = { slab: memory.slab, debug: settings.geometry.debug };
    this.keyCoder = codersOf("keys", this.keyCodec, this.coderContext).key;
    this.valueCoder = codersOf("values", this.valueCodec, this.coderContext).value;
    this.maxValueBytes = Math.min(Math.floor(settings.capacityBytes / 4), MAX_VALUE_BYTES);
    const layout = new Layout();
    const slots = new Slots(memory, layout, settings.slotCount, settings.slotExtraWords);
    const wrapsWord = LockProtocol.layOut(layout);
    this.ownWord = layout.take(ownWords);
    const ownBuffers = memory.slab.ownBuffers;
    const coding = { keys: this.keyCodec, values: this.valueCodec, ownBuffers };
    const cleanup = (owner: Owner): OpenValues | undefined => {
      const attachment = new Attachment(memory, settings, structure, coding, owner);
      releaseDead?.(attachment);
      return attachment.#releaseAsStandIn();
    };
    this.owner = standIn ?? new Owner(memory, slots, options, { cleanup });
    this.cells = new Cells(this.owner, layout, settings.geometry);
    this.pins = this.cells.pins;
    this.locks = new LockProtocol(this.owner, this.cells.pins, wrapsWord);
    this.records = new Records(this.cells, settings.recordExtraWords, this.valueCoder);
    this.keys = this.records.keys;
    this.owner.operations.holdings = this;
  }

  /** How many operations are under way. */
  get depth(): number {
    return this.owner.operations.depth;
  }

  get isBusy(): boolean {
    return this.cells.isBusy;
  }

  begin(): Frame {
    return this.owner.begin();
  }

  /** In a `finally`, straight after `frame.isRunning = false`. */
  end(frame: Frame): void {
    this.owner.operations.end(frame);
  }

  /** Runs one operation. Hot paths spell this out, and save the closure. */
  within<T>(operation: (frame: Frame) => T): T {
    return this.owner.within(operation);
  }

  /** Ends each operation. This is where the cells that it and earlier ones retired are freed. */
  release(pinDepth: number): void {
    const cells = this.cells;
    if (cells.isBusy) cells.abandon();
    while (this.pins.depth > pinDepth) this.locks.unpin();
    if (cells.isCollectionDue) cells.collect();
  }

  reset(): void {
    this.cells.abandon();
  }

  /** Returns the frame's key, which it fills. */
  encodeKey(key: K, frame: Frame): Scratch {
    encodeKey(this.keyCoder, key, frame.key);
    this.owner.resume();
    return frame.key;
  }

  /** A value's bytes, or else how many it needs at least, if that is more than `maxValueBytes`. */
  encodeValue(value: V, frame: Frame): Encoded | number {
    const coder = this.valueCoder;
    const limitBytes = this.maxValueBytes;
    if (coder.whole !== undefined) {
      const bytes = coder.whole.encode(value);
      this.owner.resume();
      return bytes.length > limitBytes ? bytes.length : bytes;
    }
    const length = encodeInto(coder, value, frame.value, limitBytes);
    this.owner.resume();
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
    callbacks.running++;
    try {
      return checkSynchronous(callback(new ReadView(extent)));
    } finally {
      extent.length = 0;
      callbacks.running--;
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
    const open = this.#interrupted.get(name) ?? [];
    const report = (ref: number): void => {
      const key = new Scratch();
      this.keys.copy(ref, key);
      if (open.every((other) => compareScratches(other, key) !== 0)) open.unshift(key);
      this.#interrupted.set(name, open);
    };
    const releaseHoldings = (slot: number): void => {
      this.cells.recover(slot, () => this.locks.recover(slot, report));
      releaseMore?.(slot);
    };
    this.owner.recover(name, (slot) => this.within(() => releaseHoldings(slot)));
    const keys = open.map((key) => this.#decodeCopyOf(key));
    this.#interrupted.delete(name);
    return keys;
  }

  /** Gives the slot back. `releaseMore` is as for `recover`. */
  close(releaseMore?: (slot: number) => void): void {
    this.owner.close(releaseMore);
  }

  #releaseAsStandIn(): OpenValues | undefined {
    const { cells, locks, owner: { slot } } = this;
    cells.recoverUnpinned(slot);
    const open = locks.recoverUnlessOpen(slot);
    const release = (): void => cells.recover(slot, () => locks.recover(slot, () => {}));
    if (open.length > 0) return { keys: () => open.map((ref) => this.#keyOf(ref)), release };
    release();
    return undefined;
  }

  #keyOf(ref: number): K {
    const key = new Scratch();
    this.keys.copy(ref, key);
    return this.#decodeCopyOf(key);
  }

  /** Decoding may spoil the bytes, which a `recover` that is tried again needs. */
  #decodeCopyOf(key: Scratch): K {
    const copy = new Scratch();
    copy.append(key.bytes.subarray(0, key.length));
    return this.keyCoder.read(copy, 0, copy.length);
  }
}
