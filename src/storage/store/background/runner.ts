// Where maintenance runs: in a thread of its own, or else in the thread that opened the store. That
// same thread holds the claim on the folder. A claim ends with its thread, and Deno lets a thread
// outlive the worker that started it: held elsewhere, it would let a second writer in.
import { clearTimeout, setTimeout } from "node:timers";
import type { Claim } from "../../disk/claim.ts";
import type { FencingToken } from "../../disk/fence.ts";
import type { Files } from "../../disk/files.ts";
import type { Manifest } from "../files/manifest.ts";
import { checkStackRoom } from "../stack_room.ts";
import { isProcessThread } from "../exit_hook.ts";
import { THREAD_ID } from "../shared/control.ts";
import { ownThreadId } from "../shared/liveness.ts";
import type { Regions } from "../shared/regions.ts";
import { Maintenance } from "./maintenance.ts";

export const POLL_MS = 20;

/** A claimed folder, and the place where its maintenance runs. */
export interface Runner {
  readonly folder: string;
  readonly token: FencingToken | undefined;
  start(regions: Regions, manifest: Manifest): Promise<void> | void;
  /** If maintenance runs in this thread, whoever waits must do its steps. False if there is none. */
  step(): boolean;
  /** Resolves once nothing will touch the folder any more, and it is free. */
  stop(): Promise<void> | void;
}

/** Runs maintenance in this thread, whenever that yields or waits for it. */
export class InlineRunner implements Runner {
  readonly folder: string;
  readonly token: FencingToken | undefined;
  readonly #claim: Claim;
  readonly #files: Files;
  #maintenance: Maintenance | undefined = undefined;
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(claim: Claim, files: Files) {
    this.folder = claim.folder;
    this.token = claim.token;
    this.#claim = claim;
    this.#files = files;
  }

  start(regions: Regions, manifest: Manifest): void {
    this.#maintenance = new Maintenance(regions, manifest, this.#files);
    // The other workers outlive an opener that is a worker too.
    if (!isProcessThread) this.#maintenance.control.memory.store(THREAD_ID, ownThreadId());
    this.#stepAfter(POLL_MS);
  }

  step(): boolean {
    if (this.#maintenance === undefined) return false;
    // A step runs on the stack of whoever waits, and is not made to be cut short at any point.
    checkStackRoom();
    return this.#maintenance.step();
  }

  stop(): void {
    clearTimeout(this.#timer);
    if (this.#maintenance === undefined) this.#claim.release();
    else this.#maintenance.stop(this.#claim);
    this.#maintenance = undefined;
  }

  #stepAfter(delayMs: number): void {
    const poll = (): void => this.#stepAfter(this.step() ? 0 : POLL_MS);
    this.#timer = setTimeout(poll, delayMs).unref();
  }
}
