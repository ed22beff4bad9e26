// All that a dead worker leaves is memory. So a call can run once, with the memory copied after each
// of its writes, plain or atomic: those copies are every state in which it could have died.
import type { Access } from "./accesses.ts";
import { simulate } from "./simulation.ts";

export interface SnapshotOptions {
  /** What the virtual clock says throughout. */
  clockMs?: number;
  /** The writes to copy the memory after. By default, all. */
  after?: (write: Access) => boolean;
}

/** The memory before `body`, after each of its writes, and at its end. */
export function statesOf(
  buffer: ArrayBufferLike,
  body: () => unknown,
  { clockMs = 0, after = () => true }: SnapshotOptions = {},
): Uint8Array[] {
  const bytes = new Uint8Array(buffer), states = [bytes.slice()];
  simulate({ races: false }, (run) => {
    // Asked before each access. A write through a `DataView` has landed only by then.
    let wrote = false;
    run.stops = () => {
      if (wrote) states.push(bytes.slice());
      return false;
    };
    run.onAccess = (access) => wrote = access.writes && after(access);
    run.clockMs = clockMs;
    run.worker("victim", () => undefined).call("its last call", body);
  });
  return [...states, bytes.slice()];
}
