// Why a store takes no more writes: the bits of the control word `STATUS`. None is ever cleared.

/** No bit is set. */
export const OPEN = 0;
/** The opener has closed it. It takes no reads either. */
export const CLOSED = 1;
/** The opener's thread, or the process, is exiting: spec/store/Exit.tla. */
export const EXITING = 2;
/** The background thread has died. */
export const FAILED = 4;
