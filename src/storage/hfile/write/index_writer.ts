import { INTERMEDIATE, LEAF, ROOT } from "../format/block.ts";
import type { BlockWriter } from "./block_writer.ts";
import { NO_BYTES } from "../format/bytes.ts";
import { type IndexEntry, POINTER_BYTES } from "../format/index_block.ts";
import { ByteWriter } from "../format/byte_writer.ts";

/** An index block is never cut with fewer entries, so that each level is smaller than the last. */
const MIN_ENTRIES = 2;
/** So that no index has more levels than HBase allows, however long its keys. */
const MAX_LEVELS = 16;

export function writeRootEntries(output: ByteWriter, entries: readonly IndexEntry[]): ByteWriter {
  for (const { offset, sizeBytes, key } of entries) {
    output.int64(offset).int32(sizeBytes).counted(key);
  }
  return output;
}

function entryBytes({ key }: IndexEntry): number {
  return 4 + POINTER_BYTES + key.length;
}

/** Builds the index of data blocks from the bottom up. Leaves lie among the blocks that they index. */
export class IndexWriter {
  /** The size of the payloads of all its blocks. */
  indexBytes = 0;
  levels = 1;
  rootEntries = 0;
  readonly #blocks: BlockWriter;
  readonly #blockBytes: number;
  /** The entries of the block that is being filled, and their size. */
  #chunk: IndexEntry[] = [];
  #chunkBytes = 0;
  /** An entry for each block of the level that is being written. */
  #parents: IndexEntry[] = [];
  /** For each leaf, how many data blocks it and those before it index. */
  readonly #leafEnds: number[] = [];
  #dataBlocks = 0;

  constructor(blocks: BlockWriter, blockBytes: number) {
    this.#blocks = blocks;
    this.#blockBytes = blockBytes;
  }

  /** Indexes a data block that has just been written. */
  add(entry: IndexEntry): void {
    this.#dataBlocks++;
    this.#add(LEAF, entry);
  }

  /** Writes the last leaf, unless it would be the only one: it is then the root. */
  finishLeaves(): void {
    if (this.#parents.length > 0) this.#cut(LEAF);
  }

  /** Writes the levels above the leaves, and returns the offset of the root. */
  finish(): number {
    const hasLeaves = this.#parents.length > 0;
    const middle = hasLeaves ? this.#middleKey() : NO_BYTES;
    if (hasLeaves) this.levels++;
    while (this.levels < MAX_LEVELS && this.#isTooWide(this.#parents)) {
      for (const entry of this.#parents.splice(0)) this.#add(INTERMEDIATE, entry);
      this.#cut(INTERMEDIATE);
      this.levels++;
    }
    const root = hasLeaves ? this.#parents : this.#chunk;
    const payload = writeRootEntries(new ByteWriter(), root);
    payload.append(middle);
    this.rootEntries = root.length;
    this.indexBytes += payload.length;
    return this.#blocks.write(ROOT, payload.content, NO_BYTES).offset;
  }

  #isTooWide(entries: readonly IndexEntry[]): boolean {
    return entries.length > MIN_ENTRIES &&
      entries.reduce((sum, entry) => sum + entryBytes(entry), 0) > this.#blockBytes;
  }

  #add(kind: number, entry: IndexEntry): void {
    this.#chunk.push(entry);
    this.#chunkBytes += entryBytes(entry);
    if (this.#chunkBytes >= this.#blockBytes && this.#chunk.length >= MIN_ENTRIES) this.#cut(kind);
  }

  #cut(kind: number): void {
    const entries = this.#chunk;
    if (entries.length === 0) return;
    const payload = new ByteWriter();
    payload.reserve(this.#chunkBytes + 8);
    payload.int32(entries.length).int32(0);
    let position = 0;
    for (const { key } of entries) {
      position += POINTER_BYTES + key.length;
      payload.int32(position);
    }
    for (const { offset, sizeBytes, key } of entries) {
      payload.int64(offset).int32(sizeBytes).append(key);
    }
    // A key that is kept to the end must not keep the slab that it was carved from.
    this.#parents.push(this.#blocks.write(kind, payload.content, entries[0].key.slice()));
    if (kind === LEAF) this.#leafEnds.push(this.#dataBlocks);
    this.indexBytes += payload.length;
    this.#chunk = [];
    this.#chunkBytes = 0;
  }

  /** The leaf and the entry of the middle data block, where HBase would split a region. */
  #middleKey(): Uint8Array {
    const middle = Math.floor((this.#dataBlocks - 1) / 2);
    const leaf = this.#leafEnds.findIndex((end) => end > middle);
    const { offset, sizeBytes } = this.#parents[leaf];
    const entry = middle - (this.#leafEnds[leaf - 1] ?? 0);
    return new ByteWriter().int64(offset).int32(sizeBytes).int32(entry).content;
  }
}
