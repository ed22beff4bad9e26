// An `attach` that throws leaves no attachment whose next call could clean up. So the slots that it
// had claimed are listed here, and given back at once, or else by this worker's next `attach`.

/** A slot that was claimed for an attachment. */
export interface Claimed {
  /** Gives the slot back, unless that has been done. */
  readonly release: () => void;
  readonly next: Claimed | undefined;
}

/** The slots that one `attach` has claimed so far. */
interface Attempt {
  claimed: Claimed | undefined;
  next: Attempt | undefined;
}

/** This thread's attempts: the one that is running, and those that failed and still have slots. */
export const attempts: { running: Attempt | undefined; failed: Attempt | undefined } = {
  running: undefined,
  failed: undefined,
};

/** Runs the constructor of an attachment, which claims slots and holds nothing in them. */
export function attaching<T>(construct: () => T): T {
  releaseFailed();
  const outer = attempts.running;
  const attempt: Attempt = { claimed: undefined, next: undefined };
  attempts.running = attempt;
  try {
    return construct();
  } catch (error) {
    attempt.next = attempts.failed;
    attempts.failed = attempt;
    releaseFailed();
    throw error;
  } finally {
    attempts.running = outer;
  }
}

/** Gives back the slots of the attempts that failed. */
export function releaseFailed(): void {
  while (attempts.failed !== undefined) {
    const attempt = attempts.failed;
    for (let claimed = attempt.claimed; claimed !== undefined; claimed = claimed.next) {
      claimed.release();
    }
    attempts.failed = attempt.next;
  }
}
