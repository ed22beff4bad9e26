import { enableRecovery } from "../../../base/owners/owner.ts";
import { fenceFiles } from "../../disk/fence.ts";
import type { Files } from "../../disk/files.ts";
import { Folder } from "../files/folder.ts";
import type { Manifest } from "../files/manifest.ts";
import { Control, HEARTBEAT, PROGRESS, STOPPED } from "../shared/control.ts";
import { cleanupOf } from "../shared/dead_owners.ts";
import { RegionAttachments, type Regions } from "../shared/regions.ts";
import { Backoff, FIRST_RETRY_MS } from "./backoff.ts";
import { Compactor } from "./compactor.ts";
import { Flusher } from "./flusher.ts";
import { Versions } from "./versions.ts";

/** With this many files, a flush waits for compaction, and so writers wait too. */
const CROWDED_FILES = 24;
const LONGEST_SLEEP_MS = 1000;

/** Does all of a store's writing to disk, one short step at a time. A store has one. */
export class Maintenance {
  readonly control: Control;
  readonly #folder: Folder;
  readonly #flusher: Flusher;
  readonly #compactor: Compactor;
  readonly #flushBackoff: Backoff;
  readonly #compactionBackoff: Backoff;
  /** Whether the last step was an append. Those may never let up, so compaction has the next. */
  hasAppended = false;

  constructor(regions: Regions, manifest: Manifest, files: Files) {
    const control = new Control(regions);
    const { folder, claim, lockTimeoutMs } = control.settings;
    const owner = `maintenance-${crypto.randomUUID()}`;
    const attachments = new RegionAttachments(control, regions, { owner, lockTimeoutMs });
    enableRecovery(control.memory, control.slots, cleanupOf(control, regions));
    this.control = control;
    this.#folder = new Folder(fenceFiles(files, claim), folder, manifest);
    const versions = new Versions(control, this.#folder, attachments);
    this.#flusher = new Flusher(versions);
    this.#compactor = new Compactor(versions);
    this.#flushBackoff = new Backoff(control, control.flushFailures, "flush");
    this.#compactionBackoff = new Backoff(control, control.compactionFailures, "compact");
    // Removes what a crash left. If that fails, the store can still be read.
    this.#flushBackoff.attempt(() => versions.settle());
  }

  /** Does the most urgent thing. False if there is nothing to do now. */
  step(): boolean {
    this.control.memory.add(HEARTBEAT, 1);
    const mayFlush = this.#flushBackoff.mayTry && this.#flusher.hasWork;
    const mayCompact = this.#compactionBackoff.mayTry && this.#compactor.hasWork;
    const isCrowded = this.#folder.records.length >= CROWDED_FILES;
    const isCompactionsTurn = isCrowded || this.hasAppended || !mayFlush;
    this.hasAppended = false;
    if (mayCompact && isCompactionsTurn) {
      this.#compactionBackoff.attempt(() => this.#compactor.step());
    } else if (mayFlush) {
      this.#flushBackoff.attempt(() => {
        this.hasAppended = this.#flusher.step();
      });
    }
    return mayFlush || mayCompact;
  }

  /** How long it may sleep after an idle step, unless it is signalled. */
  sleepMs(): number {
    if (!this.#flushBackoff.mayTry) return FIRST_RETRY_MS;
    return Math.max(1, Math.min(this.#flusher.dueInMs, LONGEST_SLEEP_MS));
  }

  /** Gives up what is under way, frees the folder, and only then says that it has stopped. */
  stop(claim: { release(): void }): void {
    this.#compactor.abandon();
    this.#flusher.close();
    claim.release();
    this.control.memory.store(STOPPED, 1);
    this.control.wake(PROGRESS);
  }
}
