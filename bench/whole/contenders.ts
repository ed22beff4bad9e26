// Each contender runs in its own process, and is filled again after a job that removed entries.
import { BucketCache, codecs, SkipListMap } from "../../mod.ts";
import { VALUE_BYTES } from "../cache/store.ts";
import { nsEach } from "../harness/timing.ts";
import { checkEqual, keyOf } from "../harness/workload.ts";

export const JOBS = {
  "delete-range": "deleteRange of one key in 4,096",
  "clear": "clear",
  "keys": "a loop over keys()",
  "verify": "verify",
};
export type Job = keyof typeof JOBS;

/** Keys are hexadecimal. */
const PREFIX = "abc";

interface Subject {
  readonly size: number;
  set(key: string, value: Uint8Array): unknown;
  keys(): Iterable<string>;
  clear(): unknown;
  deleteRange(range: { prefix: string }): unknown;
  verify(): unknown;
}

export interface Contender {
  /** In milliseconds. */
  time(job: Job): number;
}

function contenderOf(subject: Subject, entries: number): Contender {
  const value = new Uint8Array(VALUE_BYTES);
  const keys = Array.from({ length: entries }, (_, id) => keyOf(id));
  const inRange = keys.filter((key) => key.startsWith(PREFIX));
  const countKeys = (): void => {
    let count = 0;
    for (const _ of subject.keys()) count++;
    checkEqual("The count of keys", count, entries);
  };
  const jobs: Record<Job, { run(): unknown; removes: string[] }> = {
    "delete-range": { run: () => subject.deleteRange({ prefix: PREFIX }), removes: inRange },
    "clear": { run: () => subject.clear(), removes: keys },
    "keys": { run: countKeys, removes: [] },
    "verify": { run: () => subject.verify(), removes: [] },
  };
  let missing = keys;
  return {
    time(job) {
      for (const key of missing) subject.set(key, value);
      const ms = nsEach(1, jobs[job].run) / 1e6;
      missing = jobs[job].removes;
      checkEqual("The size", subject.size, entries - missing.length);
      return ms;
    },
  };
}

export function cache(entries: number): Contender {
  return contenderOf(BucketCache.create({ values: codecs.bytes }), entries);
}

export function map(entries: number): Contender {
  return contenderOf(SkipListMap.create({ values: codecs.bytes }), entries);
}

export async function lruCache(entries: number): Promise<Contender> {
  const { LRUCache } = await import("lru-cache");
  const lru = new LRUCache<string, Uint8Array>({ max: entries });
  function deleteRange({ prefix }: { prefix: string }): void {
    const doomed = [];
    for (const key of lru.keys()) if (key.startsWith(prefix)) doomed.push(key);
    for (const key of doomed) lru.delete(key);
  }
  // It has no check of its own, and that row shows no peer.
  return contenderOf(Object.assign(lru, { deleteRange, verify(): void {} }), entries);
}
