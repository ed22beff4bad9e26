// What keeps a write from going straight ahead: the bits of the control word `STATUS`.

/** No bit is set. */
export const OPEN = 0;
/** The opener has closed it. It takes no reads either. */
export const CLOSED = 1;
/** The opener's thread, or the process, is exiting: spec/store/Exit.tla. */
export const EXITING = 2;
/** The background thread has died. */
export const FAILED = 4;
/** Any of the reasons why a store takes no more writes. */
export const ENDED = CLOSED | EXITING | FAILED;
/** Maintenance is reading changes for the log. This is the only bit that is ever cleared. */
export const PAUSED = 8;
/** There has been a transaction, so writers must look at the write lock. */
export const TRANSACTED = 16;
