/** The one clock that all workers share. It wraps, and is never 0, which stands for no time. */
export function timestamp(): number {
  return Date.now() | 0 || -1;
}

/** Negative if the clock was set back since. */
export function ageMsOf(stamp: number): number | undefined {
  return stamp === 0 ? undefined : timestamp() - stamp | 0;
}
