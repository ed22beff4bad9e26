/**
 * How many of a user's callbacks this thread is inside, over all structures and attachments. A call
 * made from one is nested: its thread may hold a value that others are waiting for, so it does not
 * queue behind a writer that is only waiting.
 *
 * Whoever runs a callback with a value held raises this, and lowers it first thing in a `finally`.
 * It is a field and not a pair of functions, because a call can fail when the stack is full.
 */
export const callbacks = { running: 0 };

export function isNested(): boolean {
  return callbacks.running > 0;
}
