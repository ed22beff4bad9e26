// A cache's memory in the terms of spec/bucket-cache. The spec's workers are slots, and its records
// are cells, which are named in the order of their first use.
import { codecs } from "../../../../mod.ts";
import { EPOCH, EXTRA, FRESH, JOURNAL, PINS } from "../../../../src/base/owners/slots.ts";
import type { Memory } from "../../../../src/base/memory/memory.ts";
import type { AttachedCache } from "../../../../src/kernel/bucket-cache/attached_cache.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import * as entry from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { CHAINS, sortsBefore } from "../../../../src/kernel/bucket-cache/index/groups.ts";
import { GROUPS, RESHAPES } from "../../../../src/kernel/bucket-cache/index/hash_table.ts";
import * as layout from "../../../../src/kernel/bucket-cache/layout.ts";
import { Scratch } from "../../../../src/base/memory/scratch.ts";
import type { Value } from "../../../harness/tla.ts";
import { amountOf, valueOf } from "../../skiplist/history.ts";
import { hashOf, type TestCache } from "../interleavings/inspect.ts";
import { tinyCache } from "../tiny.ts";

export const NEVER = 1_000_000;
export const PLACES = 2;
/** The driver has the first. */
export const SLOTS = 5;
const MOST_GROUPS = 7;
const FIRST_NEW_CELL = 21;
const chainOf = (key: string) => hashOf(key) >>> 29;
const candidates = Array.from({ length: 900 }, (_, i) => `k${100 + i}`);
const inChain = (chain: number) => candidates.filter((key) => chainOf(key) === chain);

/** The spec's keys from 1, in the order of their chains, which are a group's first and last. */
export const KEYS = [...inChain(0).slice(0, 10), ...inChain(CHAINS - 1).slice(0, 5)]
  .sort((a, b) => sortsBefore(hashOf(a), hashOf(b)) ? -1 : 1);
export const HASHES = KEYS.map((key) => 8 * chainOf(key) + (hashOf(key) & 7));

export function keyOf({ bytes, length }: Scratch): number {
  return KEYS.indexOf(String.fromCharCode(...bytes.subarray(0, length))) + 1;
}

export function timeOf(ms: number): number {
  return Math.min(ms, NEVER);
}

/** What a cache holds at first. Each key's value is its number. */
export interface Scene {
  keys: number[];
  maxEntries: number;
  maxBytes: number;
  /** As in a cache that has long been full, whose sets mostly take the way of turnover.ts. */
  isTurning?: boolean;
}

/** What a word is to the spec. `index` is a slot, or a link's name. */
export interface Place {
  role:
    | ("latch" | "groups" | "reshapes" | "count" | "swept" | "link")
    | ("epoch" | "pin" | "fresh" | "journal" | "flag" | "lease")
    | ("maxEntries" | "maxBytes" | "ttl");
  index: number;
}

export class Image {
  readonly cache: TestCache;
  readonly core: AttachedCache<string, Uint8Array>;
  /** What a record of size 1 takes. */
  readonly sizeBytes: number;
  readonly #memory: Memory;
  readonly #names = new Map([[0, 0]]);
  readonly #places = new Map<number, Place>();

  constructor({ keys, maxEntries, maxBytes, isTurning }: Scene) {
    this.cache = tinyCache(
      { values: codecs.bytes, debug: true, owner: "driver" },
      { segmentBits: 3, maxLeases: PLACES, laneCount: isTurning ? 1 : 2 },
    );
    this.core = coreOf(this.cache);
    this.#memory = this.core.attachment.memory;
    this.sizeBytes = 8 * this.core.attachment.records.wholeUnits(4, 8);
    const { cache, core: { entries: { words, table, policy } } } = this;
    const place = (word: number, role: Place["role"], index = 0) => {
      this.#places.set(word, { role, index });
    };
    place(words.latch, "latch");
    place(words.table + GROUPS, "groups");
    place(words.table + RESHAPES, "reshapes");
    place(words.orphans, "count");
    place(words.orphans + 1, "swept");
    (["maxEntries", "maxBytes", "ttl"] as const).forEach((role, i) => {
      place(words.limits + 2 * i, role);
    });
    for (let group = 0; group < MOST_GROUPS; group++) {
      for (const chain of new Set(KEYS.map(chainOf))) {
        place(table.groupWord(group) + chain, "link", 1000 + 10 * group + chain);
      }
    }
    for (let slot = 1; slot <= SLOTS; slot++) {
      const base = this.#base(slot);
      place(base + EPOCH, "epoch", slot);
      place(base + PINS, "pin", slot);
      place(base + FRESH, "fresh", slot);
      place(base + JOURNAL, "journal", slot);
      place(base + EXTRA + layout.ORPHANED, "flag", slot);
      for (let i = 0; i < PLACES; i++) place(this.#leaseWord(slot, i), "lease", slot);
    }
    if (isTurning) this.#memory.set(policy.hasEvictedWord, 1);
    for (const key of keys) cache.set(KEYS[key - 1], valueOf(key));
    cache.configure({ maxEntries, maxBytes: maxBytes * this.sizeBytes });
    for (const ref of this.#groups().flat()) {
      this.#names.set(ref, this.#keyOf(ref));
      this.addRecord(ref);
    }
  }

  placeOf(word: number): Place | undefined {
    return this.#places.get(word);
  }

  nameOf(ref: number): number {
    if (!this.#names.has(ref)) this.#names.set(ref, FIRST_NEW_CELL + this.#names.size);
    return this.#names.get(ref)!;
  }

  addRecord(ref: number): void {
    this.#places.set(entry.nextWord(ref), { role: "link", index: this.nameOf(ref) });
  }

  /** False if the cell held no record that the spec still knows. */
  dropRecord(ref: number): boolean {
    return this.#places.delete(entry.nextWord(ref));
  }

  get(word: number): number {
    return this.#memory.get(word);
  }

  freshOf(slot: number): number {
    return this.get(this.#base(slot) + FRESH);
  }

  /** By place, as a collector would find them. */
  leasesOf(slot: number): number[] {
    const used = this.get(this.#base(slot) + EXTRA + layout.LEASES_USED);
    return Array.from({ length: PLACES }, (_, place) => {
      return place < used ? this.nameOf(this.get(this.#leaseWord(slot, place))) : 0;
    });
  }

  hasLifetime(ref: number): boolean {
    return ref !== 0 && entry.expiryOf(this.#memory, ref) !== Infinity;
  }

  /** A value that gives a record this size. */
  valueOf(amount: number, size: number): Uint8Array {
    return valueOf(amount, 8 + (size - 1) * this.sizeBytes);
  }

  sizeOf(value: Uint8Array): number {
    return 1 + (value.length - 8) / this.sizeBytes;
  }

  // The rest are the definitions of the same names in Observed.tla.

  holds(slot: number): Value {
    const base = this.#base(slot);
    const held = [PINS, FRESH].map((offset) => this.nameOf(this.get(base + offset)));
    return [this.get(base + EPOCH) !== 0, ...held, this.leasesOf(slot)];
  }

  /** The stores that readers follow, and where a record changes hands. Nothing if there are none. */
  journal(slot: number, length: number): [string, number, number][] {
    const stores: [string, number, number][] = [];
    const accounts: [string, number, number] = ["accounts", 0, 0];
    for (let i = 0, at = this.#base(slot) + JOURNAL + 1; i < length; i++, at += 2) {
      const [word, value] = [this.get(at), this.get(at + 1)];
      const { role, index = 0 } = this.placeOf(word) ?? {};
      if (role === "link") stores.push([role, index, this.nameOf(value)]);
      else if (role === "groups" || role === "reshapes") stores.push([role, 0, value]);
      const isRetirement = value < 0 && this.#names.has(word / 2);
      if (role === "fresh") accounts[1] = this.nameOf(this.get(word));
      else if (isRetirement) accounts[2] = this.nameOf(word / 2);
      else continue;
      if (!stores.includes(accounts)) stores.push(accounts);
    }
    return stores.some((store) => store !== accounts) ? stores : [];
  }

  made(slot: number): Value {
    const memory = this.#memory, { records } = this.core.attachment;
    const ref = this.freshOf(slot), key = this.#keyOf(ref);
    const next = this.nameOf(this.get(entry.nextWord(ref)));
    if (entry.isLoad(memory, ref)) {
      return [key, 0, 0, 0, 0, entry.loaderOf(memory, ref), entry.ticketOf(memory, ref), next];
    }
    const size = 8 * records.units(ref) / this.sizeBytes;
    const times = [timeOf(entry.expiryOf(memory, ref)), entry.staleWindowOf(memory, ref)];
    return [key, size, amountOf(records.copyValue(ref))!, ...times, 0, 0, next];
  }

  contents(): Value {
    return this.#groups().map((refs) => refs.map((ref) => this.nameOf(ref)));
  }

  usage(): Value {
    const { queues, limits } = this.core.entries;
    limits.load();
    const [bytes, maxBytes] = [8 * queues.entryUnits, limits.maxBytes].map((n) => {
      return n / this.sizeBytes;
    });
    return [queues.entryCount, bytes, limits.maxEntries, maxBytes, timeOf(limits.ttlMs)];
  }

  flags(): Value {
    const { orphans, words } = this.core.entries;
    const slots = Array.from({ length: SLOTS }, (_, i) => i + 1);
    const flagged = new Set(slots.filter((slot) => orphans.isFlagged(slot)));
    return [flagged, this.get(words.orphans), this.get(words.orphans + 1)];
  }

  #groups(): number[][] {
    const { table } = this.core.entries;
    return Array.from({ length: table.groupCount }, (_, group) => {
      const refs: number[] = [];
      for (let chain = 0; chain < CHAINS; chain++) {
        let ref = this.get(table.groupWord(group) + chain);
        for (; ref !== 0; ref = this.get(entry.nextWord(ref))) {
          if (refs.includes(ref)) throw new Error("A chain is a loop.");
          refs.push(ref);
        }
      }
      return refs;
    });
  }

  #keyOf(ref: number): number {
    const key = new Scratch();
    this.core.attachment.keys.copy(ref, key);
    return keyOf(key);
  }

  #base(slot: number): number {
    return this.core.attachment.owner.slots.base(slot);
  }

  #leaseWord(slot: number, place: number): number {
    return this.#base(slot) + EXTRA + layout.LEASES + layout.LEASE_WORDS * place;
  }
}
