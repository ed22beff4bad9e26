// A reference counts 8-byte units from the start of a region. These multiply and never shift, since
// a word's index or a byte's offset may pass 2³¹.

/** The first word of what a reference refers to. */
export function wordOf(ref: number): number {
  return 2 * ref;
}

/** The first byte of what a reference refers to. */
export function byteOf(ref: number): number {
  return 8 * ref;
}
