import type { Bounds } from "../../../base/codec/range.ts";
import { DELETE, KEY_AT, ROW_AT } from "../../hfile/format/key.ts";
import { Cursor } from "../../hfile/read/cursor.ts";
import type { OpenFile } from "../../hfile/read/open_file.ts";
import { Source } from "../merge.ts";

/** A file's entries, a block at a time. */
export class FileSource extends Source {
  readonly #cursor: Cursor;
  readonly #usesCache: boolean;

  constructor({ usesCache }: { usesCache: boolean }) {
    const cursor = new Cursor();
    super(cursor.block);
    this.#cursor = cursor;
    this.#usesCache = usesCache;
  }

  /** Stands on the first entry from the near end of `bounds`. False if there is none. */
  start(file: OpenFile, { low, high, hasHigh, reverse }: Bounds): boolean {
    const upperEnd = hasHigh ? high : undefined;
    const from = reverse ? upperEnd : low;
    return this.#cursor.seek(file, from, reverse, this.#usesCache) && this.#stand();
  }

  step(): boolean {
    return this.#cursor.nextInBlock() && this.#stand();
  }

  refill(): boolean {
    return this.#cursor.nextBlock() && this.#stand();
  }

  #stand(): true {
    const { at } = this.#cursor;
    const { data } = this.batch;
    this.keyAt = at + ROW_AT;
    this.keyBytes = data.getUint16(at + KEY_AT);
    this.valueAt = at + KEY_AT + data.getInt32(at);
    this.valueBytes = data.getInt32(at + 4);
    this.isDelete = data.getUint8(this.valueAt - 1) === DELETE;
    return true;
  }
}
