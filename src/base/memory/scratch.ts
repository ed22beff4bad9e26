const INITIAL_BYTES = 256;
/** A scratch that grew past this gives the memory back when it is trimmed. */
const KEPT_BYTES = 256 * 1024;
/** Always free past the end, for padding and for copies by whole words. */
const SLACK_BYTES = 16;

/** A growable, unshared buffer, reused from one operation to the next. */
export class Scratch {
  bytes: Uint8Array<ArrayBuffer> = new Uint8Array(new ArrayBuffer(INITIAL_BYTES));
  words: Int32Array = new Int32Array(this.bytes.buffer);
  data: DataView = new DataView(this.bytes.buffer);
  length = 0;

  /** Makes room for `moreBytes` after `length`. This may replace the three arrays. */
  reserve(moreBytes: number): void {
    const neededBytes = this.length + moreBytes + SLACK_BYTES;
    if (neededBytes > this.bytes.length) this.#resize(Math.max(neededBytes, 2 * this.length));
  }

  push(byte: number): void {
    this.reserve(1);
    this.bytes[this.length] = byte;
    this.length++;
  }

  append(source: Uint8Array): void {
    this.reserve(source.length);
    this.bytes.set(source, this.length);
    this.length += source.length;
  }

  /** Zeroes the 8 bytes after the end, so that the content can be read by whole words. */
  pad(): void {
    this.data.setFloat64(this.length, 0);
  }

  /** Drops the content, and the memory of a large one. */
  trim(): void {
    this.length = 0;
    if (this.bytes.length > KEPT_BYTES) this.#resize(INITIAL_BYTES);
  }

  #resize(sizeBytes: number): void {
    const buffer = new ArrayBuffer(Math.ceil(sizeBytes / 8) * 8);
    const bytes = new Uint8Array(buffer);
    bytes.set(this.bytes.subarray(0, this.length));
    const words = new Int32Array(buffer);
    const data = new DataView(buffer);
    // No call comes between these, so an exception cannot leave them on different buffers.
    this.bytes = bytes;
    this.words = words;
    this.data = data;
  }
}
