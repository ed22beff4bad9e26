import { formatBytes } from "../../base/errors/arguments.ts";
import { CapacityError } from "../../base/errors/errors.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import type { Attachment, Frame } from "../record/attachment.ts";
import type { Encoded, MakeRoom } from "../record/records.ts";
import { type IfPresent, NO_ROOM, type Tree } from "./tree/tree.ts";

/** The steps from a value to a linked record. Each throws the user's error if there is no room. */
export class Inserter<V> {
  readonly #attachment: Attachment<unknown, V>;
  readonly #tree: Tree;
  readonly #reclaim: MakeRoom;

  constructor(attachment: Attachment<unknown, V>, tree: Tree) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#reclaim = (round) => attachment.cells.reclaim(round);
  }

  encode(value: V, frame: Frame): Encoded {
    const encoded = this.#attachment.encodeValue(value, frame);
    if (typeof encoded !== "number") return encoded;
    throw new RangeError(
      `A value may be at most ${formatBytes(this.#attachment.maxValueBytes)} (a quarter of the ` +
        `capacity, up to 1 GiB): this one needs at least ${formatBytes(encoded)}.`,
    );
  }

  create(key: Scratch, value: Encoded): number {
    const fresh = this.#attachment.records.create(key, value, this.#reclaim);
    if (fresh === 0) throw this.#capacityError(key.length + value.length);
    return fresh;
  }

  /** As `Tree.insert`. */
  insert(key: Scratch, fresh: number, ifPresent: IfPresent = "keep"): number {
    const old = this.#tree.insert(key, fresh, ifPresent);
    if (old !== NO_ROOM) return old;
    throw this.#capacityError(key.length + this.#attachment.records.valueLength(fresh));
  }

  #capacityError(entryBytes: number): CapacityError {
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
