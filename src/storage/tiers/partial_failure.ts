/**
 * One part of a tier is down, such as a master of a cluster, and the rest works. Calls for that part
 * fail quickly, so the cache goes on using the tier.
 */
export class PartialFailure extends Error {
  // Private, because errors are logged and keys are the user's data.
  readonly #missedKeys: ReadonlySet<Uint8Array> | undefined;

  /** A write gives the very arrays of the keys that it may have missed. It changed all others. */
  constructor(message: string, options: ErrorOptions & { missedKeys?: Set<Uint8Array> } = {}) {
    super(message, options);
    this.#missedKeys = options.missedKeys;
  }

  mayHaveMissed(key: Uint8Array): boolean {
    return this.#missedKeys?.has(key) ?? true;
  }
}

/** Whether a write that ended with `error` may have missed a key. */
export function mayHaveMissed(error: unknown, key: Uint8Array): boolean {
  return !(error instanceof PartialFailure) || error.mayHaveMissed(key);
}
