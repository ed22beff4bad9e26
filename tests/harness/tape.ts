// JavaScript cannot suspend a synchronous call. So a worker is stopped by unwinding its stack, and
// resumed by running it again from its start, with every answer that it got read back from a tape.
import type { Memory } from "../../src/base/memory/memory.ts";
import { type Access, type Kind, SHAPES, unseen } from "./accesses.ts";

/** A window on shared bytes, and what it showed at some moment. */
type Snapshot = readonly [window: Uint8Array, bytes: Uint8Array];

interface Entry {
  /** Absent for an answer that did not come from memory. */
  readonly access: Access | undefined;
  readonly result: unknown;
  readonly snapshots: readonly Snapshot[] | undefined;
}

/** Thrown when a worker does not repeat itself. */
export class Divergence extends Error {
  constructor(was: string, now: string) {
    super(
      `A worker that was run again did ${now} in place of ${was}. It must make its own objects ` +
        "in its setup, and reach any other changing state of the test through once().",
    );
  }
}

export class Tape {
  readonly #entries: Entry[] = [];
  #position = 0;
  /** What to put back once the past has been shown. */
  readonly #present: Snapshot[] = [];
  /** Windows that the worker may keep across stops, and look through without the seam. */
  readonly #exposed = new Map<string, Uint8Array>();
  #resumed = false;

  get isPlaying(): boolean {
    return this.#position < this.#entries.length;
  }

  rewind(): void {
    this.#position = 0;
    this.#resumed = true;
  }

  /** Gives memory back the bytes that it had before the tape was played. */
  restore(): void {
    while (this.#present.length > 0) {
      const [window, bytes] = this.#present.pop()!;
      window.set(bytes);
    }
  }

  recordAccess(access: Access): void {
    const { kind, memory, start, length } = access;
    let windows = this.#resumed && this.#exposed.size > 0 ? [...this.#exposed.values()] : undefined;
    this.#resumed = false;
    if (SHAPES[kind].showsBytes) {
      const window = unseen(memory, "expose", [start, length]) as Uint8Array;
      (windows ??= []).push(window);
      if (kind === "expose") this.#exposed.set(`${start} ${length}`, window);
    }
    const snapshots = windows?.map(snapshot);
    this.#position = this.#entries.push({ access, result: access.result, snapshots });
  }

  recordValue(result: unknown): void {
    this.#position = this.#entries.push({ access: undefined, result, snapshots: undefined });
  }

  /** Records or plays what the worker's windows show as an operation begins. */
  passBeginning(): void {
    if (this.isPlaying) return this.#show(this.#entries[this.#position++].snapshots);
    const snapshots = [...this.#exposed.values()].map(snapshot);
    this.#position = this.#entries.push({ access: undefined, result: undefined, snapshots });
  }

  playAccess(memory: Memory, kind: Kind, args: unknown[]): unknown {
    const { access, result, snapshots } = this.#entries[this.#position++];
    checkSame(access, memory, kind, args);
    this.#show(snapshots);
    return SHAPES[kind].showsBytes ? unseen(memory, kind, args) : result;
  }

  playValue(): unknown {
    const { access, result } = this.#entries[this.#position++];
    if (access !== undefined) throw new Divergence(access.kind, "once()");
    return result;
  }

  #show(snapshots: readonly Snapshot[] = []): void {
    for (const [window, bytes] of snapshots) {
      this.#present.push(snapshot(window));
      window.set(bytes);
    }
  }
}

function snapshot(window: Uint8Array): Snapshot {
  return [window, window.slice()];
}

/** Throws `Divergence` unless this call is the access that was made before. */
export function checkSame(was: Access | undefined, memory: Memory, kind: Kind, args: unknown[]) {
  let same = was?.kind === kind && was.memory.buffer === memory.buffer;
  for (let i = 0; same && i < args.length; i++) {
    same = typeof args[i] === "object" || Object.is(args[i], was!.args[i]);
  }
  if (same) return;
  throw new Divergence(was ? `${was.kind}(${was.args})` : "once()", `${kind}(${args})`);
}
