/**
 * A mapped buffer has these bytes after its region. They count the `notify` calls, on the words that
 * hash to each, since none can wake another process.
 */
export const SIGNAL_BYTES = 4096;
/** A prime, which spreads aligned words, and leaves out any word that the region ends inside. */
export const SIGNAL_WORDS = 1021;

/** What lies behind a region that processes share. It is one attachment's, and ends with that. */
export interface Mapping {
  /** These bytes, in a buffer of their own that is safe to keep or to transfer. */
  expose(start: number, length: number): Uint8Array;
  /** It can be run again. */
  close(): void;
}
