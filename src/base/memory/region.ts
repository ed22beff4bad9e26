// A region is one structure's buffer: how it is made, laid out, and found again from a handle.
import { describe } from "../errors/arguments.ts";
import { collectBefore } from "./collector.ts";
import { createMemory, HOW_TO_SHARE, openMemory } from "./backing.ts";
import type { DeathProof } from "./death_proof.ts";
import { isShared, Memory } from "./memory.ts";
import { type TableHandle, ThreadTable } from "./thread_table.ts";

// Header: | magic | a hash of the kind and settings | a hash of its thread table's id | … |
const MAGIC_WORD = 0;
const SETTINGS_WORD = 1;
const THREADS_WORD = 2;
/** Rises with any release that changes what a word means, so that two such never share a region. */
export const LAYOUT_VERSION = 3;
const MAGIC = 0x43_4f_50_00 | LAYOUT_VERSION;

/** The words in a cache line. */
export const LINE_WORDS = 16;
/** References count 8-byte units in 31 bits. */
export const MAX_CAPACITY_BYTES = 2 ** 34;

/**
 * What another worker needs to attach to a structure. It survives `postMessage` and `workerData`.
 * Its properties are not part of the API.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create().set("oak", 1);
 * assert.equal(SkipListMap.attach(structuredClone(map.handle)).get("oak"), 1);
 * ```
 */
export interface Handle<Kind extends string> {
  /** The class that made it. */
  readonly kind: Kind;
  /** The memory. */
  readonly buffer: ArrayBufferLike;
  /** What the layout is computed from, as JSON. */
  readonly settings: string;
  /** Where its workers' threads are listed, so that their deaths can be proved. */
  readonly threads?: { readonly id: string; readonly buffer: ArrayBufferLike };
}

/** A structure's memory, with the settings that every attachment lays it out by. */
export interface Region<Kind extends string, Settings> {
  readonly memory: Memory;
  readonly settings: Settings;
  readonly handle: Handle<Kind>;
}

/** Deals out a region's fixed words. Every attachment asks in the same order, and so agrees. */
export class Layout {
  /** The first word that has not been taken. */
  end: number = LINE_WORDS;

  /** Returns the first of `words` words, which share no cache line with any others. */
  take(words: number): number {
    const first = this.end;
    this.end += Math.ceil(words / LINE_WORDS) * LINE_WORDS;
    return first;
  }
}

/** Has `createRegion` use memory that the caller makes. It travels as the option `shared`. */
export class Placement {
  /** Returns zeroed memory. */
  readonly place: (sizeBytes: number) => Memory;

  constructor(place: (sizeBytes: number) => Memory) {
    this.place = place;
  }

  /** Users cannot make one, so the option's type does not show it. */
  asOption(): boolean {
    return this as unknown as boolean;
  }
}

const OPEN_BY_NAME = "it is shared across processes, so each thread opens it by its name";

/** The memories of the handles that `handleOver` made. */
const placedMemories = new WeakMap<object, Memory>();

/** A handle for one `attach`, over memory that the caller has mapped for it. */
export function handleOver<Kind extends string>(
  kind: Kind,
  memory: Memory,
  settings: string,
): Handle<Kind> {
  const handle = { kind, buffer: memory.buffer, settings };
  placedMemories.set(handle, memory);
  return handle;
}

/** The buffers of unshared handles, which must never be cloned. */
const unsharedBuffers = new WeakMap<object, ArrayBufferLike>();

const ownProofs = new WeakMap<ArrayBufferLike, () => DeathProof>();

/** Gives each attachment to this buffer, in this thread, a proof in place of the thread table. */
export function provideProof(buffer: ArrayBufferLike, makeProof: () => DeathProof): void {
  ownProofs.set(buffer, makeProof);
}

/** A life means nothing in another table than the one that the region was made with. */
function findProof(memory: Memory, threads: TableHandle | undefined): DeathProof | undefined {
  const own = memory.deathProof ?? ownProofs.get(memory.buffer)?.();
  if (own !== undefined || typeof threads?.id !== "string") return own;
  const isRegions = memory.load(THREADS_WORD) === hashText(threads.id, 0);
  return isRegions ? ThreadTable.open(threads) : undefined;
}

function makeHandle<Kind extends string>(
  kind: Kind,
  memory: Memory,
  settings: string,
  threads: TableHandle | undefined,
): Handle<Kind> {
  const isMapped = memory.mapping !== undefined;
  if (memory.shared && !isMapped) {
    return Object.freeze({ kind, buffer: memory.buffer, settings, threads });
  }
  // `postMessage` reads this getter. Without it, the worker would silently get a private copy.
  const handle = Object.freeze({
    kind,
    settings,
    get buffer(): never {
      if (isMapped) throw new TypeError(`Cannot use this ${kind}'s handle: ${OPEN_BY_NAME}.`);
      throw new TypeError(
        `Cannot share this ${kind}: it was created with \`shared: false\`, or where there is no ` +
          `SharedArrayBuffer. ${HOW_TO_SHARE}`,
      );
    },
  });
  if (!isMapped) unsharedBuffers.set(handle, memory.buffer);
  return handle;
}

/** A 32-bit hash of a string. Different seeds give unrelated hashes. */
export function hashText(text: string, seed: number): number {
  let hash = seed ^ text.length;
  for (let i = 0; i < text.length; i++) {
    hash = Math.imul(hash ^ text.charCodeAt(i), 0x9e3779b1);
    hash = Math.imul(hash ^ hash >>> 15, 0x85ebca6b);
    hash ^= hash >>> 13;
  }
  return hash;
}

function fingerprint(kind: string, settings: string): number {
  return hashText(kind + settings, 0);
}

function hasHeader(memory: Memory, kind: string, settings: string): boolean {
  return memory.buffer.byteLength >= 4 * LINE_WORDS &&
    memory.load(MAGIC_WORD) === MAGIC &&
    memory.load(SETTINGS_WORD) === fingerprint(kind, settings);
}

/** Makes a zeroed region. `settings` must survive JSON. `shared` is the user's option. */
export function createRegion<Kind extends string, Settings>(
  kind: Kind,
  sizeBytes: number,
  settings: Settings,
  shared?: boolean | Placement,
): Region<Kind, Settings> {
  const memory = shared instanceof Placement
    ? shared.place(sizeBytes)
    : createMemory(kind, sizeBytes, shared);
  const text = JSON.stringify(settings);
  memory.store(SETTINGS_WORD, fingerprint(kind, text));
  const threads = isShared(memory.buffer) ? ThreadTable.choose() : undefined;
  if (threads !== undefined) memory.store(THREADS_WORD, hashText(threads.id, 0));
  memory.store(MAGIC_WORD, MAGIC);
  memory.deathProof = findProof(memory, threads);
  return { memory, settings, handle: makeHandle(kind, memory, text, threads) };
}

function withArticle(kind: string): string {
  return `${/^[AEIOU]/.test(kind) ? "an" : "a"} ${kind}`;
}

function memoryOf(handle: Handle<string>): Memory | undefined {
  const unshared = unsharedBuffers.get(handle);
  return unshared === undefined ? openMemory(handle.buffer) : new Memory(unshared);
}

/** Finds the region behind a handle, which must have come from a structure of this kind. */
export function openRegion<Kind extends string, Settings>(
  kind: Kind,
  handle: Handle<Kind>,
): Region<Kind, Settings> {
  const refuse = (cause: string): TypeError =>
    new TypeError(`Cannot attach ${withArticle(kind)}: ${cause}.`);
  if (typeof handle?.kind !== "string" || typeof handle.settings !== "string") {
    throw refuse(`expected its \`handle\`, but received ${describe(handle)}`);
  }
  if (handle.kind !== kind) throw refuse(`this is the handle of ${withArticle(handle.kind)}`);
  const memory = placedMemories.get(handle) ?? memoryOf(handle);
  if (memory === undefined) {
    throw refuse(
      "the handle has lost its memory. Send it by postMessage or workerData, not as JSON",
    );
  }
  if (!hasHeader(memory, kind, handle.settings)) {
    throw refuse("the handle was altered, or comes from an incompatible version of Coppice");
  }
  if (isShared(memory.buffer)) collectBefore(memory.buffer.byteLength);
  memory.deathProof = findProof(memory, handle.threads);
  const settings = JSON.parse(handle.settings) as Settings;
  return { memory, settings, handle: makeHandle(kind, memory, handle.settings, handle.threads) };
}
