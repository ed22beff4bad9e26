// The file behind a name: who creates it, who joins it, and who removes it. Nothing counts its
// users. Each holds locks on it instead, which the system drops when their thread or process ends,
// in any PID namespace, and keeps while it is only stopped.
//
// What must always hold, even if a process dies between any two steps:
// - All who use a name have one file, and it is whole: a creator joins only when it has finished.
// - Whoever comes after the last member has gone starts with a new file.
// - A file is judged, joined and removed only inside its gate.
// - A file is emptied only when nothing that can still run leads into it.
//
// The spec is in spec/processes, and a comment such as `// Join` names a step's action there.
import { constants, fstatSync, ftruncateSync, lstatSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { LockTimeoutError } from "../../base/errors/errors.ts";
import { nap } from "../../base/memory/naps.ts";
import { findAbandoned } from "./abandoned_mappings.ts";
import { isExposed } from "./file_contents.ts";
import { checkFile, FILE_MODE, notPlainFile, SUFFIX } from "./folder.ts";
import type { System } from "./system.ts";

// The bytes that are locked, whatever they hold. Every version must agree on them.
//
//   | the gate | the members | those who map it | one for each life … | one for each address … |
const GATE = 0;
const MEMBERS = 1;
const MAPPERS = 2;
const LIVES = 2 ** 32;
const ADDRESSES = 2 ** 33;
const SMALLEST_PAGE_BYTES = 4096n;

const EXISTING = constants.O_RDWR | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const ANY = EXISTING | constants.O_CREAT;
const RETRY_MS = 2;
/** A leaver that waits longer for the gate leaves the file behind, as a dead one does. */
const LEAVE_TIMEOUT_MS = 1000;

function byteOfAddress(address: bigint): number {
  return ADDRESSES + Number(address / SMALLEST_PAGE_BYTES);
}

/** One attachment's open file, and the locks that it holds by it. */
export class NamedFile {
  readonly system: System;
  readonly path: string;
  readonly descriptor: number;
  #isClosed = false;
  #isMapped = false;

  private constructor(system: System, path: string, flags: number) {
    if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) throw notPlainFile(path);
    this.system = system;
    this.path = path;
    this.descriptor = system.openForThread(path, flags, FILE_MODE); // OpenFile
    try {
      checkFile(path, fstatSync(this.descriptor));
    } catch (error) {
      this.#closeDescriptor();
      throw error;
    }
  }

  /**
   * Calls `use` inside the gate of a file that has members, or else is empty and is the caller's to
   * fill. The call is synchronous, so that no other work of this thread keeps the gate shut.
   */
  static async enter<T>(
    system: System,
    path: string,
    timeoutMs: number,
    use: (file: NamedFile, role: "joiner" | "creator") => T,
  ): Promise<T> {
    const deadlineMs = performance.now() + timeoutMs;
    while (true) {
      const file = new NamedFile(system, path, ANY);
      let role;
      try {
        role = file.#tryEnter();
      } finally {
        if (role === undefined) file.#closeDescriptor(); // Retry
      }
      if (role !== undefined) return use(file, role);
      if (performance.now() >= deadlineMs) {
        const problem = `Waited ${timeoutMs} ms for another process to finish opening or closing`;
        throw new LockTimeoutError(`${problem} ${path}. It may be stopped.`, "another process");
      }
      await delay(RETRY_MS);
    }
  }

  /** Removes a folder's files that have no member: their last ones were killed. */
  static sweep(system: System, folder: string): void {
    for (const name of readdirSync(folder).filter((name) => name.endsWith(SUFFIX))) {
      let file: NamedFile | undefined;
      try {
        file = new NamedFile(system, join(folder, name), EXISTING); // Sweep
        file.#removeIfLast(0);
      } catch {
        // It has just gone, or is not ours to remove. Whoever opens that name is told.
      } finally {
        if (file !== undefined) file.#closeDescriptor();
      }
    }
  }

  get sizeBytes(): number {
    return fstatSync(this.descriptor).size;
  }

  /** Becomes a member, and lets the next through the gate. */
  join(): void {
    this.#share(MEMBERS); // Join
    this.#release(GATE); // LeaveGate
  }

  /** Ends the membership, and removes the file if that was the last. It can be run again. */
  leave(): void {
    if (this.#isClosed) return;
    this.#release(MEMBERS); // Resign
    this.#removeIfLast(LEAVE_TIMEOUT_MS);
  }

  /** Leaves, and drops every lock, once its mapping has ended. It can be run again. */
  close(): void {
    if (this.#isClosed) return;
    this.#isMapped = false;
    this.#release(MAPPERS); // Unmap
    this.leave();
    this.#closeDescriptor(); // CloseFile
  }

  /** Inside the gate: shows that a mapping at this address is in use. */
  holdMapping(address: bigint): void {
    this.#isMapped = true;
    this.#share(MAPPERS);
    this.#share(byteOfAddress(address));
  }

  /** Inside the gate, and with no mapping of its own: ends those that dead threads left here. */
  endAbandonedMappings(): void {
    const { ino } = fstatSync(this.descriptor, { bigint: true });
    const isLocked = (address: bigint): boolean => this.#isHeldByOthers(byteOfAddress(address));
    for (const { address, length } of findAbandoned(this.path, ino, isLocked)) {
      if (isExposed(this)) this.system.blank(address, length);
      else this.system.unmap(address, length);
    }
  }

  /** Takes a positive 31-bit number that no living attachment has, and keeps it until it ends. */
  takeLife(): number {
    while (true) {
      const life = crypto.getRandomValues(new Uint32Array(1))[0] >>> 1;
      if (life === 0 || this.#isHeldByOthers(LIVES + life)) continue;
      // Lives are taken inside the gate, so nobody can have come between.
      this.#share(LIVES + life);
      return life;
    }
  }

  /** True if no other attachment that can still run has this life. False if in doubt. */
  hasEnded(life: number): boolean {
    return !this.#isClosed && this.system.isLocked(this.descriptor, LIVES + life) === false;
  }

  #share(byte: number): void {
    if (!this.system.lock(this.descriptor, byte, "shared")) throw this.#cannotLock();
  }

  #release(byte: number): void {
    this.system.lock(this.descriptor, byte, "none");
  }

  #isHeldByOthers(byte: number): boolean {
    const isLocked = this.system.isLocked(this.descriptor, byte);
    if (isLocked === undefined) throw this.#cannotLock();
    return isLocked;
  }

  #tryEnter(): "joiner" | "creator" | undefined {
    if (!this.#tryGate()) return undefined; // EnterGate
    if (!this.#isLinked()) return undefined; // CheckLink
    if (this.#isHeldByOthers(MEMBERS)) return "joiner"; // LookForMembers
    if (this.sizeBytes === 0) return "creator";
    this.#remove(); // Discard
    return undefined;
  }

  #removeIfLast(timeoutMs: number): void {
    const deadlineMs = performance.now() + timeoutMs;
    while (!this.#tryGate()) { // ReenterGate
      if (performance.now() >= deadlineMs) return;
      nap(RETRY_MS);
    }
    try {
      const isLast = !this.#isHeldByOthers(MEMBERS) && this.#isLinked(); // CheckLast
      if (isLast) this.#remove(); // Remove
    } finally {
      this.#release(GATE);
    }
  }

  #remove(): void {
    const isInUse = this.#isMapped || this.#isHeldByOthers(MAPPERS);
    if (!isInUse) this.endAbandonedMappings();
    rmSync(this.path, { force: true });
    // A dead thread's mapping in another process would keep the memory for as long as that runs.
    if (!isInUse && !isExposed(this)) ftruncateSync(this.descriptor, 0);
  }

  #tryGate(): boolean {
    // Asking first tells a file system that has no locks from a gate that is shut.
    return !this.#isHeldByOthers(GATE) && this.system.lock(this.descriptor, GATE, "exclusive");
  }

  #isLinked(): boolean {
    const named = lstatSync(this.path, { bigint: true, throwIfNoEntry: false });
    const own = fstatSync(this.descriptor, { bigint: true });
    return named?.ino === own.ino && named.dev === own.dev;
  }

  #closeDescriptor(): void {
    if (this.#isClosed) return;
    // Before the call: a number that was closed twice might be another's file by then.
    this.#isClosed = true;
    this.system.closeForThread(this.descriptor);
  }

  #cannotLock(): Error {
    return new Error(
      `Cannot lock ${this.path}: its file system has no open file description locks. Pass ` +
        "another `directory`.",
    );
  }
}
