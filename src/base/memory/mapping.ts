/** What lies behind a region that processes share. It is one attachment's, and ends with that. */
export interface Mapping {
  /** These bytes, in a buffer of their own that is safe to keep or to transfer. */
  expose(start: number, length: number): Uint8Array;
  /** It can be run again. */
  close(): void;
}
