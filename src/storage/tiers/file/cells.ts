import { setImmediate } from "node:timers/promises";
import { addToCounter, readCounter } from "../../../base/memory/counters.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { decodeEntry, encodeEntry, entryBytes } from "../entry.ts";
import { KeyHash } from "../key_hash.ts";
import type { TierChange, TierEntry } from "../tier.ts";
import type { DataFile, FileSettings } from "./data_file.ts";
import { Directory, NONE } from "./directory.ts";
import { type CellHeader, CellHeaders } from "./format.ts";
import {
  bucketPosition,
  CELL_ALIGNMENT,
  CELL_HEADER_BYTES,
  cellBytesOf,
  cellsFor,
  FIRST_BUCKET_AT,
} from "./geometry.ts";
import { type Evictor, Placement } from "./placement.ts";

const MAX_ENTRY_BYTES = 2 ** 30;
/** A scan lets the event loop run after reading this much. */
const SCAN_SLICE_BYTES = 4 * 2 ** 20;
/** Kept for all workers, in 64 bits each. */
const COUNTERS = ["evictions", "evictionsNeverRead", "refusals", "damaged"] as const;
type Counter = typeof COUNTERS[number];

/** The parts of the shared memory, in the order that every attachment lays them out. */
export function layOutCells(
  memory: Memory,
  layout: Layout,
  settings: FileSettings,
): [number, Directory, Placement] {
  const countersWord = layout.take(2 * COUNTERS.length);
  const directory = new Directory(memory, layout, settings);
  return [countersWord, directory, new Placement(memory, layout, directory, settings.bucketCount)];
}

/**
 * The entries in a file's cells. All but `read` and `total` need the tier's latch.
 *
 * One rule keeps a deleted entry from coming back: the file has a valid header only for the cells
 * that are in the directory. So a cell is erased, or overwritten, as it leaves.
 *
 * An entry too large for a bucket is cut into pieces, the nth under its key's hash plus n.
 */
export class Cells implements Evictor {
  readonly directory: Directory;
  readonly #memory: Memory;
  readonly #settings: FileSettings;
  readonly #file: DataFile;
  readonly #placement: Placement;
  readonly #countersWord: number;
  readonly #hash: KeyHash;
  readonly #headers: CellHeaders;
  /** Holds the cell that was read or written last. */
  readonly #buffer: Uint8Array;
  readonly #maxPieceBytes: number;

  constructor(memory: Memory, layout: Layout, settings: FileSettings, file: DataFile) {
    [this.#countersWord, this.directory, this.#placement] = layOutCells(memory, layout, settings);
    this.#memory = memory;
    this.#settings = settings;
    this.#file = file;
    this.#hash = new KeyHash(settings.seed);
    this.#headers = new CellHeaders(settings.seed);
    this.#buffer = new Uint8Array(settings.bucketBytes);
    this.#maxPieceBytes = settings.bucketBytes - CELL_HEADER_BYTES;
  }

  /** An entry that lasts until the next call. "incomplete" if a piece of it was evicted. */
  read(key: Uint8Array): TierEntry | "absent" | "incomplete" | "damaged" {
    const { low, high } = this.#hash.of(key);
    const first = this.#readPiece(low, high);
    if (typeof first === "string") return first;
    if (first.pieceBytes === first.entryBytes) {
      const end = CELL_HEADER_BYTES + first.pieceBytes;
      return decodeEntry(key, this.#buffer, CELL_HEADER_BYTES, end) ?? "damaged";
    }
    const whole = new Uint8Array(first.entryBytes);
    for (let at = 0; at < whole.length; at += this.#maxPieceBytes) {
      const index = at / this.#maxPieceBytes;
      const piece = index === 0 ? first : this.#readPiece(low + index | 0, high);
      if (typeof piece === "string") return piece === "absent" ? "incomplete" : piece;
      const length = Math.min(piece.pieceBytes, whole.length - at);
      whole.set(this.#buffer.subarray(CELL_HEADER_BYTES, CELL_HEADER_BYTES + length), at);
    }
    return decodeEntry(key, whole) ?? "damaged";
  }

  apply({ key, entry }: TierChange): void {
    const { low, high } = this.#hash.of(key);
    const maxPieceBytes = this.#maxPieceBytes;
    let sizeBytes = entry === undefined ? 0 : entryBytes(key, entry);
    if (sizeBytes > Math.min(this.#settings.capacityBytes / 4, MAX_ENTRY_BYTES)) {
      this.count("refusals");
      sizeBytes = 0;
    }
    let index = 0;
    if (entry !== undefined && sizeBytes > 0) {
      const isWhole = sizeBytes <= maxPieceBytes;
      const body = this.#buffer.subarray(CELL_HEADER_BYTES);
      const bytes = isWhole ? body.subarray(0, sizeBytes) : new Uint8Array(sizeBytes);
      encodeEntry(key, entry, bytes);
      for (let at = 0; at < sizeBytes; at += maxPieceBytes) {
        const pieceBytes = Math.min(maxPieceBytes, sizeBytes - at);
        if (!isWhole) body.set(bytes.subarray(at, at + pieceBytes));
        const cells = cellsFor(this.#settings, CELL_HEADER_BYTES + pieceBytes);
        this.#writePiece({ low: low + index | 0, high, pieceBytes, entryBytes: sizeBytes, cells });
        index++;
      }
    }
    // The pieces of the older entry that the new one did not replace.
    while (true) {
      const cell = this.directory.find(low + index | 0, high);
      if (cell === NONE) return;
      this.#drop(cell);
      index++;
    }
  }

  clear(): void {
    this.#file.truncate(FIRST_BUCKET_AT);
    this.directory.reset();
  }

  /** Makes the directory anew from the file. */
  async scan(): Promise<void> {
    const { bucketBytes, bucketCount } = this.#settings;
    const bytes = new Uint8Array(bucketBytes);
    const fileBytes = this.#file.sizeBytes;
    const repeated = new Set<string>();
    this.directory.reset();
    for (let bucket = 0; bucket < bucketCount; bucket++) {
      const start = bucketPosition(this.#settings, bucket);
      if (start >= fileBytes) break;
      const length = this.#file.read(bytes, bucketBytes, start);
      for (let at = 0; at + CELL_HEADER_BYTES <= length; at += CELL_ALIGNMENT) {
        const header = this.#headers.decode(bytes, at, start + at);
        if (header === undefined || this.#adopt(header, bucket, at, repeated)) continue;
        this.#erase(CELL_HEADER_BYTES, start + at);
      }
      if ((bucket + 1) * bucketBytes % SCAN_SLICE_BYTES === 0) await setImmediate();
    }
  }

  evictCell(cell: number): void {
    this.count("evictions");
    if (!this.directory.wasRead(cell)) this.count("evictionsNeverRead");
    this.directory.remove(cell);
  }

  evictBucket(bucket: number): void {
    const directory = this.directory;
    const start = bucketPosition(this.#settings, bucket);
    const used = Array.from({ length: directory.cellsIn(bucket) }, (_, place) => place)
      .map((place) => directory.cellAt(bucket, place))
      .filter((cell) => directory.pieceBytes(cell) !== 0);
    this.#erase(directory.position(used.at(-1)!) + CELL_HEADER_BYTES - start, start);
    for (const cell of used) this.evictCell(cell);
  }

  count(name: Counter): void {
    addToCounter(this.#memory, this.#wordOf(name), 1);
  }

  total(name: Counter): number {
    return readCounter(this.#memory, this.#wordOf(name));
  }

  #wordOf(name: Counter): number {
    return this.#countersWord + 2 * COUNTERS.indexOf(name);
  }

  #readPiece(low: number, high: number): CellHeader | "absent" | "damaged" {
    const directory = this.directory;
    const cell = directory.find(low, high);
    if (cell === NONE) return "absent";
    const length = CELL_HEADER_BYTES + directory.pieceBytes(cell);
    const position = directory.position(cell);
    if (this.#file.read(this.#buffer, length, position) < length) return "damaged";
    const header = this.#headers.decode(this.#buffer, 0, position);
    if (header?.low !== low || CELL_HEADER_BYTES + header.pieceBytes !== length) return "damaged";
    directory.markRead(cell);
    return header;
  }

  /** Writes the piece in the buffer. The older one goes first, so that no crash leaves both. */
  #writePiece(header: CellHeader): void {
    const directory = this.directory;
    let cell = directory.find(header.low, header.high);
    if (cell !== NONE && directory.cellsIn(directory.bucketOf(cell)) === header.cells) {
      directory.remove(cell);
    } else {
      if (cell !== NONE) this.#drop(cell);
      cell = this.#placement.place(header.cells, this);
    }
    const position = directory.position(cell);
    this.#headers.encode(header, position, this.#buffer);
    try {
      this.#file.write(this.#buffer, CELL_HEADER_BYTES + header.pieceBytes, position);
    } catch (error) {
      this.#erase(CELL_HEADER_BYTES, position);
      throw error;
    }
    directory.add(cell, header.low, header.high, header.pieceBytes);
  }

  #drop(cell: number): void {
    this.#erase(CELL_HEADER_BYTES, this.directory.position(cell));
    this.directory.remove(cell);
  }

  #erase(length: number, position: number): void {
    try {
      this.#file.erase(length, position);
    } catch (error) {
      // Losing every entry is better than letting one come back.
      this.clear();
      throw error;
    }
  }

  /**
   * Enters a cell that a scan found. A power cut can undo an erasure, and so leave a cell of the
   * bucket's former class, or a hash in two cells. Which is the newer is unknown: neither is kept.
   */
  #adopt(header: CellHeader, bucket: number, at: number, repeated: Set<string>): boolean {
    const directory = this.directory;
    const { low, high, cells } = header;
    const twin = directory.find(low, high);
    if (directory.cellsIn(bucket) === 0) directory.assign(bucket, cells);
    if (twin !== NONE) this.#drop(twin);
    if (twin !== NONE || directory.cellsIn(bucket) !== cells) repeated.add(`${low} ${high}`);
    if (repeated.size > 0 && repeated.has(`${low} ${high}`)) return false;
    const cell = directory.cellAt(bucket, at / cellBytesOf(this.#settings, cells));
    directory.add(cell, low, high, header.pieceBytes);
    return true;
  }
}
