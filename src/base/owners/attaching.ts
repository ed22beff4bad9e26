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

/** The `attach` that is running, if one is. */
export let attempt: Attempt | undefined = undefined;
let failed: Attempt | undefined = undefined;

/** Runs the constructor of an attachment, which claims slots and holds nothing in them. */
export function attaching<T>(construct: () => T): T {
  releaseFailed();
  const outer = attempt;
  const own: Attempt = { claimed: undefined, next: undefined };
  attempt = own;
  try {
    return construct();
  } catch (error) {
    own.next = failed;
    failed = own;
    releaseFailed();
    throw error;
  } finally {
    attempt = outer;
  }
}

function releaseFailed(): void {
  while (failed !== undefined) {
    for (let claimed = failed.claimed; claimed !== undefined; claimed = claimed.next) {
      claimed.release();
    }
    failed = failed.next;
  }
}
