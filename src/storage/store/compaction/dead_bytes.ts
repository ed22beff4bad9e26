// Neither sizes nor counts show how much of a file is dead: one small delete may hide a megabyte.
// So bytes of the files are sampled, and the key that each belongs to is looked up in newer files.
// That needs nothing from the manifest, and so holds for any folder, whenever it was written.
import { Scratch } from "../../../base/memory/scratch.ts";
import { DATA } from "../../hfile/format/block.ts";
import { int32At } from "../../hfile/format/bytes.ts";
import { cellAt } from "../../hfile/format/data_block.ts";
import { countOf, offsetOf, sizeOf } from "../../hfile/format/index_block.ts";
import { BARE_KEY_BYTES, DELETE, KEY_AT, ROW_AT } from "../../hfile/format/key.ts";
import type { OpenFile } from "../../hfile/read/open_file.ts";
import { Probe } from "../../hfile/read/probe.ts";
import type { Folder } from "../files/folder.ts";
import { InputFiles, SLICE_BYTES } from "./input_files.ts";

/** One from each equal stretch of the bytes. The standard error is under 5% of the whole. */
const SAMPLES = 128;
/** Its multiples place the samples in their stretches, in step with no pattern of keys. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
/** In a slice, each sample counts as this many bytes more, for the indexes and filters it reads. */
const SAMPLE_BYTES = 32 * 1024;
/** For copies of those. */
const COPIED_BYTES = 4 * 2 ** 20;

/** Where a block is in its file. */
interface Place {
  readonly offset: number;
  readonly sizeBytes: number;
}

/** A data block that was sampled, and whether each of its sampled cells is dead. */
interface SampledBlock {
  readonly file: OpenFile;
  readonly offset: number;
  readonly bytes: Uint8Array;
  readonly verdicts: Map<number, boolean>;
}

/** An estimate of the bytes that a major compaction would free, made in slices. */
export class DeadBytesEstimate {
  /** The time that its slices have taken. */
  spentMs = 0;
  readonly #inputs: InputFiles;
  readonly #totalBytes: number;
  readonly #probe = new Probe();
  readonly #key = new Scratch();
  /** Samples come in order, so those of one large block share one read. */
  #lastBlock: SampledBlock | undefined = undefined;
  #samples = 0;
  #deadSamples = 0;

  constructor(folder: Folder) {
    const account = { cacheReads: 0, diskReads: 0, spareBytes: COPIED_BYTES };
    this.#inputs = new InputFiles(folder, folder.records);
    for (const file of this.#inputs.files) file.account = account;
    this.#totalBytes = this.#inputs.files.reduce((sum, file) => sum + dataBytesOf(file), 0);
  }

  get deadBytes(): number {
    return this.#totalBytes * this.#deadSamples / SAMPLES;
  }

  /** Does one slice. True once it has all its samples. */
  advance(): boolean {
    const startMs = performance.now();
    let doneBytes = 0;
    while (doneBytes < SLICE_BYTES && this.#samples < SAMPLES) {
      const jitter = (this.#samples + 1) * GOLDEN_RATIO % 1;
      if (this.#isDeadAt(this.#totalBytes * (this.#samples + jitter) / SAMPLES)) {
        this.#deadSamples++;
      }
      this.#samples++;
      doneBytes += SAMPLE_BYTES + this.#lastBlock!.bytes.length;
    }
    this.spentMs += performance.now() - startMs;
    return this.#samples === SAMPLES;
  }

  close(): void {
    this.#inputs.close();
  }

  /** `position` counts through all files, newest first. */
  #isDeadAt(position: number): boolean {
    const { files } = this.#inputs;
    let age = 0;
    let offset = position;
    while (age < files.length - 1 && offset >= dataBytesOf(files[age])) {
      offset -= dataBytesOf(files[age]);
      age++;
    }
    const place = dataBlockAt(files[age], offset);
    const { bytes, verdicts } = this.#load(files[age], place);
    const at = cellAtShare(bytes, (offset - place.offset) / place.sizeBytes);
    const isDead = verdicts.get(at) ?? this.#isDead(bytes, at, files.slice(0, age));
    verdicts.set(at, isDead);
    return isDead;
  }

  #load(file: OpenFile, { offset, sizeBytes }: Place): SampledBlock {
    if (this.#lastBlock?.file !== file || this.#lastBlock.offset !== offset) {
      const bytes = file.load(DATA, offset, sizeBytes).slice();
      this.#lastBlock = { file, offset, bytes, verdicts: new Map() };
    }
    return this.#lastBlock;
  }

  #isDead(block: Uint8Array, at: number, newerFiles: readonly OpenFile[]): boolean {
    const cellKeyBytes = int32At(block, at);
    const type = block[at + KEY_AT + cellKeyBytes - 1];
    if (type === DELETE) return true;
    const key = this.#key;
    key.length = 0;
    key.append(block.subarray(at + ROW_AT, at + ROW_AT + cellKeyBytes - BARE_KEY_BYTES));
    key.pad();
    const probe = this.#probe.aim(key);
    return newerFiles.some((file) => probe.mayBeIn(file) && probe.find(file) !== 0);
  }
}

/** All of a file before its roots and its trailer. */
function dataBytesOf(file: OpenFile): number {
  return file.blocks.trailer.loadOnOpenOffset;
}

/** The last data block that starts at or before an offset. */
function dataBlockAt(file: OpenFile, offset: number, index = file.root, level = 0): Place {
  let low = 0;
  let high = countOf(index) - 1;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (firstDataOffset(file, index, level, middle) <= offset) low = middle;
    else high = middle - 1;
  }
  if (file.kindBelow(level) === DATA) {
    return { offset: offsetOf(index, low), sizeBytes: sizeOf(index, low) };
  }
  return dataBlockAt(file, offset, childOf(file, index, level, low), level + 1);
}

function firstDataOffset(file: OpenFile, index: Uint8Array, level: number, entry: number): number {
  if (file.kindBelow(level) === DATA) return offsetOf(index, entry);
  return firstDataOffset(file, childOf(file, index, level, entry), level + 1, 0);
}

/** A copy of the index block that an entry points to. */
function childOf(file: OpenFile, index: Uint8Array, level: number, entry: number): Uint8Array {
  let child = index;
  file.visit(file.kindBelow(level), offsetOf(index, entry), sizeOf(index, entry), (block) => {
    child = block.slice();
    return 0;
  });
  return child;
}

/** Where the cell starts that covers the byte at this share of a prepared block's cells. */
function cellAtShare(block: Uint8Array, share: number): number {
  const starts = Array.from({ length: countOf(block) }, (_, cell) => cellAt(block, cell));
  const sizeAt = (at: number): number => KEY_AT + int32At(block, at) + int32At(block, at + 4);
  let leftBytes = share * starts.reduce((sum, at) => sum + sizeAt(at), 0);
  for (const at of starts) {
    leftBytes -= sizeAt(at);
    if (leftBytes < 0) return at;
  }
  return starts[starts.length - 1];
}
