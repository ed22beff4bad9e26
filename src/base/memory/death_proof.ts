/** In place of a life: nobody can prove that this worker has died. */
export const NO_LIFE = 0;

/**
 * How a region's workers learn, with no turn of an event loop, that one of them can run no more code.
 * A life is a positive 31-bit number that stands for one worker, and for no other that still runs.
 */
export interface DeathProof {
  /** False for a worker that outlives all the others, such as a main thread. */
  readonly isMortal: boolean;
  /** This worker's life, or `NO_LIFE`. From its return on, the worker's death can be proved. */
  ownLife(): number;
  /** True only if that worker will never touch memory again. It does not wait. */
  hasEnded(life: number): boolean;
  /** Comes last in an attachment's `close`, even a repeated one. */
  afterClose?(): void;
}
