// The state of spec/bucket-cache, and where a real cache keeps each part of it.
import { assertEquals } from "@std/assert";
import type { CacheLimits } from "../../../../mod.ts";
import { REF_MASK } from "../../../../src/kernel/allocator/heap/cell_format.ts";
import { OPEN, SEALED } from "../../../../src/kernel/allocator/reclamation/limbo.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { nextWord } from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { LEASES, ORPHANED } from "../../../../src/kernel/bucket-cache/layout.ts";
import { GROUPS, RESHAPES } from "../../../../src/kernel/bucket-cache/index/hash_table.ts";
import { EPOCH, EXTRA, FRESH, JOURNAL, LIMBO } from "../../../../src/base/owners/slots.ts";
import { valueOf } from "../../skiplist/history.ts";
import { chainedKeys, smallCache, type TestCache } from "./inspect.ts";

export const NONE = 0;
/** The spec's keys 1 to 5, of which a split moves the last three. */
export const KEYS = chainedKeys(2, 3);
const STARTS = [1000, 1010];

interface SpecRecord {
  key: number;
  loader: number;
  stage: "fresh" | "published" | "retired" | "free";
  waitsFor: number[];
}

/** The variables of Table.tla. */
export interface State {
  table: { link: Record<number, number>; groups: number; reshapes: number };
  usage: { entries: number; bytes: number; maxEntries: number; maxBytes: number };
  /** An array while its names are 1 to n. */
  record: Record<number, SpecRecord> | SpecRecord[];
  latch: number;
  slot: {
    journal: { kind: string; word?: number; value?: number; old?: number }[];
    lease: [number];
    fresh: number;
    isInside: boolean;
  }[];
  orphans: { flagged: number[]; count: number; swept: number };
  me: {
    todo: string[];
    call: { op: string; key: number; value: number; size: number; ticket: number } & CacheLimits;
    isDead: boolean;
    word: number;
    at: number;
    stored: number;
    unswept: number;
    result: { value: number };
    outcome: string;
  }[];
}

function recordsOf({ record }: State): Map<number, SpecRecord> {
  const first = Array.isArray(record) ? 1 : 0;
  return new Map(Object.entries(record).map(([name, each]) => [Number(name) + first, each]));
}

/** The spec's worker `w` has the slot after it, since the driver has the first. */
function wordsOf(cache: TestCache) {
  const { attachment: { owner: { slots } }, entries: { words } } = coreOf(cache);
  const inSlot = (offset: number) => (w: number) => slots.base(w + 1) + offset;
  return {
    latch: words.latch,
    groups: words.table + GROUPS,
    reshapes: words.table + RESHAPES,
    directory: words.directory,
    maxBytes: words.limits + 2,
    orphanings: words.orphans,
    swept: words.orphans + 1,
    epoch: inSlot(EPOCH),
    fresh: inSlot(FRESH),
    journal: inSlot(JOURNAL),
    flag: inSlot(EXTRA + ORPHANED),
    lease: inSlot(EXTRA + LEASES),
  };
}

/** A cache in a state of the spec, which knows the cell of each of the spec's records. */
export class Mirror {
  readonly cache: TestCache = smallCache(true);
  readonly at = wordsOf(this.cache);
  readonly #core = coreOf(this.cache);
  readonly #memory = this.#core.attachment.memory;
  /** What a record of size 1 takes. */
  readonly sizeBytes: number = 8 * this.#core.attachment.records.wholeUnits(8, 8);
  readonly #refs = new Map([[NONE, 0]]);
  /** By cell: the latest record that it held. */
  readonly #names = new Map<number, number>();

  constructor(initial: State) {
    const { cache } = this, { usage, table } = initial, names = [...recordsOf(initial).keys()];
    KEYS.forEach((key, i) => {
      if (table.groups > 1 || names.includes(i + 1)) cache.set(key, valueOf(i + 1));
    });
    KEYS.forEach((key, i) => names.includes(i + 1) || cache.delete(key));
    cache.configure({ maxEntries: usage.maxEntries, maxBytes: usage.maxBytes * this.sizeBytes });
    for (const start of STARTS.slice(0, table.groups)) {
      for (let link = start; table.link[link] !== NONE; link = table.link[link]) {
        this.#refs.set(table.link[link], this.#memory.get(this.wordOf(link)));
        this.#names.set(this.#memory.get(this.wordOf(link)), table.link[link]);
      }
    }
  }

  /** The value that gives a record this size. */
  valueBytes(size: number): number {
    return 8 + Math.max(size - 1, 0) * this.sizeBytes;
  }

  /** Notes that a worker's fresh cell is this record. */
  name(record: number, w: number): void {
    const ref = this.#memory.get(this.at.fresh(w));
    this.#refs.set(record, ref);
    this.#names.set(ref, record);
  }

  refOf(record: number): number {
    return this.#refs.get(record)!;
  }

  recordOf(state: State, record: number): SpecRecord {
    return recordsOf(state).get(record)!;
  }

  wordOf(link: number): number {
    const group = STARTS.indexOf(link);
    return group < 0 ? nextWord(this.refOf(link)) : this.#core.entries.table.groupWord(group);
  }

  /** Whether the code has yet to free a record that the spec has retired or freed. */
  hasLimbo(state: State): boolean {
    return this.#leaving(state).some(({ isFreed }) => !isFreed);
  }

  /** The code may free later than the spec, but not if nobody is in its way. */
  checkFreed(state: State): void {
    const isLatched = this.#limbos().some((word) => this.#memory.get(word) !== 0);
    if (isLatched || state.slot.some(({ isInside }) => isInside)) return;
    const kept = this.#leaving(state).filter(({ stage, isFreed }) => stage === "free" && !isFreed);
    assertEquals(kept, [], "The code has not freed what the spec has.");
  }

  project(state: State): Record<string, unknown> {
    const { table, usage, latch, slot, orphans } = state, { at } = this;
    const { entries, bytes, maxEntries, maxBytes } = usage;
    const shape: Record<string, number> = { groups: at.groups, reshapes: at.reshapes };
    return {
      ...{ groups: table.groups, reshapes: table.reshapes, latch, orphans },
      usage: { entries, bytes, maxEntries, maxBytes },
      links: this.#links(state).map((link) => [link, this.refOf(table.link[link])]),
      freedTooSoon: [],
      slots: slot.map(({ journal, lease, fresh, isInside }) => ({
        journal: journal.filter(({ kind }) => kind !== "accounts").map(({ kind, word, value }) =>
          kind === "link" ? [this.wordOf(word!), this.refOf(value!)] : [shape[kind], value]
        ),
        ...{ lease: this.refOf(lease[0]), fresh: this.refOf(fresh), isInside },
      })),
    };
  }

  observe(state: State): Record<string, unknown> {
    const { at } = this, { queues, limits } = this.#core.entries, links = this.#links(state);
    limits.load();
    const get = (word: number) => this.#memory.get(word), workers = state.me.map((_, i) => i + 1);
    const followed = [at.groups, at.reshapes, ...links.map((link) => this.wordOf(link))];
    return {
      groups: get(at.groups),
      reshapes: get(at.reshapes),
      usage: {
        entries: queues.entryCount,
        bytes: 8 * queues.entryUnits / this.sizeBytes,
        maxEntries: limits.maxEntries,
        maxBytes: limits.maxBytes / this.sizeBytes,
      },
      latch: Math.max(get(at.latch) - 1, NONE),
      orphans: {
        flagged: workers.filter((w) => get(at.flag(w)) !== 0),
        count: get(at.orphanings),
        swept: get(at.swept),
      },
      links: links.map((link) => [link, get(this.wordOf(link))]),
      freedTooSoon: this.#leaving(state).filter(({ name, waitsFor, isFreed }) =>
        isFreed && (waitsFor.length > 0 || state.slot.some(({ lease }) => lease[0] === name))
      ),
      slots: workers.map((w) => ({
        journal: Array.from(
          { length: -get(at.journal(w)) },
          (_, i) => [get(at.journal(w) + 1 + 2 * i), get(at.journal(w) + 2 + 2 * i)],
        ).filter(([word]) => followed.includes(word)),
        lease: get(at.lease(w)),
        fresh: get(at.fresh(w)),
        isInside: get(at.epoch(w)) !== 0,
      })),
    };
  }

  /** The links of the spec that are still in the code's memory. */
  #links(state: State): number[] {
    const kept = [...recordsOf(state)].filter(([, { stage }]) => stage === "published");
    const retired = this.#leaving(state).filter(({ stage }) => stage === "retired");
    const unfreed = retired.filter(({ isFreed }) => !isFreed).map(({ name }) => name);
    return [...STARTS, ...kept.map(([name]) => name), ...unfreed];
  }

  #limbos(): number[] {
    const { slots } = this.#core.attachment.owner;
    return Array.from({ length: slots.used() }, (_, i) => slots.base(i + 1) + LIMBO);
  }

  /** The records that the spec has retired or freed, and whether the code has freed each. */
  #leaving(state: State): (SpecRecord & { name: number; isFreed: boolean })[] {
    const records = [...recordsOf(state)].filter(([, { stage }]) => /retired|free/.test(stage));
    const waiting = new Set<number | undefined>();
    for (const limbo of records.length === 0 ? [] : this.#limbos()) {
      for (let word of [limbo + OPEN, limbo + SEALED]) {
        for (let ref; (ref = this.#memory.get(word) & REF_MASK) !== 0; word = 2 * ref) {
          waiting.add(this.#names.get(ref));
        }
      }
    }
    return records.map(([name, record]) => ({ ...record, name, isFreed: !waiting.has(name) }));
  }
}
