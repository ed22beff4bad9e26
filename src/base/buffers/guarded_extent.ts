import { Extent, type Segment } from "../views/extent.ts";
import { Memory } from "../memory/memory.ts";
import type { Handle } from "../memory/region.ts";

/** What a buffer and all its sub-views have in common. */
export interface Backing {
  /** The region that its bytes lie in. Absent if they are on the heap, or a user's arrays. */
  readonly region?: Handle<string>;
  /** For pooled bytes: a word of the region, and what it holds until they are released. */
  readonly guard?: readonly [word: number, value: number];
  /** False once the bytes may belong to someone else. */
  isLive(): boolean;
}

const NOTHING: Segment = { memory: new Memory(new ArrayBuffer(0)), start: 0, length: 0 };

/** An extent that ends with its backing, so that one release ends every sub-view. */
export class GuardedExtent extends Extent {
  readonly backing: Backing;

  constructor(segments: readonly Segment[], backing: Backing) {
    super(NOTHING.memory);
    this.backing = backing;
    const filled = segments.filter((segment) => segment.length > 0);
    this.aimAtSegments(filled.length > 0 ? filled : [NOTHING]);
  }

  override checkLive(): void {
    if (this.backing.isLive()) return;
    throw new TypeError(
      "Cannot use this buffer: it was released. Call retain() to keep it, or bytes() for a copy.",
    );
  }

  override toRead(offset: number, size: number): DataView {
    this.checkLive();
    return super.toRead(offset, size);
  }

  override toWrite(offset: number, size: number): DataView {
    this.checkLive();
    return super.toWrite(offset, size);
  }
}
