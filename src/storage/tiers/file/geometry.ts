// How a file is cut into buckets, and a bucket into cells of one size.

/** Two copies of the file's header, a page each, come before the first bucket. */
export const HEADER_PAGE_BYTES = 4096;
export const FIRST_BUCKET_AT = 2 * HEADER_PAGE_BYTES;
export const CELL_ALIGNMENT = 64;
export const CELL_HEADER_BYTES = 32;

export const MIN_CAPACITY_BYTES = 2 ** 17;
export const MAX_CAPACITY_BYTES = 2 ** 38;
const MIN_BUCKETS = 4;
/** Bounds the index, which reserves 17 bytes for each. */
const MAX_CELLS = 2 ** 25;
/** More than `sizeClassOf` ever returns. */
export const SIZE_CLASSES = 64;

/** The sizes that a file keeps for life. Both are powers of two. */
export interface Shape {
  readonly bucketBytes: number;
  readonly minCellBytes: number;
}

export interface Geometry extends Shape {
  readonly bucketCount: number;
}

const floorPower = (value: number): number => 2 ** Math.floor(Math.log2(value));

function fit({ bucketBytes, minCellBytes }: Shape, capacityBytes: number): Geometry {
  const bucketCount = Math.floor((capacityBytes - FIRST_BUCKET_AT) / bucketBytes);
  return { bucketBytes, minCellBytes, bucketCount };
}

/** The geometry for a new file: enough buckets for all size classes, and few enough to search. */
export function planGeometry(capacityBytes: number): Geometry {
  const wantedBytes = Math.max(Math.min(capacityBytes / 64, 2 ** 20), capacityBytes / 2 ** 14);
  return fit({
    bucketBytes: floorPower(Math.max(wantedBytes, 2 ** 14)),
    minCellBytes: 2 ** Math.ceil(Math.log2(Math.max(capacityBytes / MAX_CELLS, 128))),
  }, capacityBytes);
}

/** An existing file's geometry at a new capacity, if its shape still suits that. */
export function refit(shape: Shape, capacityBytes: number): Geometry | undefined {
  const geometry = fit(shape, capacityBytes);
  const suits = geometry.bucketCount >= MIN_BUCKETS && geometry.bucketCount <= 2 ** 16 &&
    capacityBytes / shape.minCellBytes <= MAX_CELLS;
  return suits ? geometry : undefined;
}

/** How far a count of cells is shifted to leave its three leading bits. */
const shiftOf = (cells: number): number => Math.max(29 - Math.clz32(cells), 0);

/** How many cells a bucket has if each must hold `sizeBytes`: four classes for each doubling. */
export function cellsFor({ bucketBytes, minCellBytes }: Shape, sizeBytes: number): number {
  const paddedBytes = Math.ceil(sizeBytes / CELL_ALIGNMENT) * CELL_ALIGNMENT;
  const cells = Math.floor(bucketBytes / Math.max(paddedBytes, minCellBytes));
  return cells >> shiftOf(cells) << shiftOf(cells);
}

/** A small number for each result of `cellsFor`. */
export function sizeClassOf(cells: number): number {
  return 4 * shiftOf(cells) + (cells >> shiftOf(cells));
}

/** The size of each cell in a bucket of that many. */
export function cellBytesOf({ bucketBytes }: Shape, cells: number): number {
  return Math.floor(bucketBytes / cells / CELL_ALIGNMENT) * CELL_ALIGNMENT;
}

export function bucketPosition({ bucketBytes }: Shape, bucket: number): number {
  return FIRST_BUCKET_AT + bucket * bucketBytes;
}
