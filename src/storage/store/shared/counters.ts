// A counter has two words, and one writer. These are offsets in words.

/** In each attachment's slot. They outlive its owner. */
export const BYTES_WRITTEN = 0;
export const STALLED_WRITES = 2;
export const MEMORY_READS = 4;
export const CACHE_READS = 6;
export const DISK_READS = 8;
export const SLOT_COUNTER_WORDS = 10;

/** Those of maintenance. */
export const BYTES_FLUSHED = 0;
export const FLUSHES = 2;
export const FLUSH_MICROSECONDS = 4;
export const BYTES_COMPACTED = 6;
export const COMPACTIONS = 8;
export const MAINTENANCE_COUNTER_WORDS = 10;
