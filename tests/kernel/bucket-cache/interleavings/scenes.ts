// One call of each kind, on a cache that makes it take each of its paths.
import type { CacheLimits } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { EXPIRATIONS } from "../../../../src/kernel/bucket-cache/stats/counts.ts";
import { REFUSALS } from "../../../../src/kernel/bucket-cache/layout.ts";
import { type Call, Client, TOO_LARGE_BYTES } from "./history.ts";
import { linkedRecords, smallCache, stopClock, type TestCache } from "./inspect.ts";

/** When a scene's call is made. Its past is at 0. */
export const NOW_MS = 100;
/** The amount that a scene's call stores. */
export const NEW = 1000;
/** More than a block, so that it is chained. */
const CHAINED_BYTES = 5000;
const SLOTS = 5;

export type Effect = keyof ReturnType<typeof effectsOf>;

export interface Scene {
  name: string;
  past: Call[];
  /** What the worker that makes the call has done before it. */
  lead: Call[];
  call: Call;
  does: Effect[];
}

/** A small letter is set, and a capital deleted. */
function letters(text: string, more: Partial<Call> = {}): Call[] {
  return [...text].map((letter) => ({
    kind: letter < "a" ? "delete" : "set",
    key: letter.toLowerCase(),
    amount: letter.charCodeAt(0),
    ...more,
  }));
}

export function call(kind: Call["kind"], key = "", more: Partial<Call> = {}): Call {
  return { kind, key, amount: NEW, ...more };
}

function configure(limits: CacheLimits): Call {
  return call("configure", "", { limits });
}

function scene(
  name: string,
  past: string | Call[],
  calls: Call | Call[],
  ...does: Effect[]
): Scene {
  const all = [calls].flat();
  if (typeof past === "string") past = letters(past);
  return { name, past, lead: all.slice(0, -1), call: all.at(-1)!, does };
}

const brief = { options: { ttl: NOW_MS / 2 } }, claim = call("claim", "b");
const full = [configure({ maxEntries: 3 }), ...letters("abc")];
const mortal = [configure({ maxEntries: 3 }), ...letters("a"), ...letters("bc", brief)];
const narrow = [configure({ maxBytes: 200 }), ...letters("abc")];

/** Sets letters until the table asks for a segment, which the next set brings. */
function untilSegment(): Call[] {
  const cache = smallCache(), client = new Client(cache), past: Call[] = [];
  for (const next of letters("abcdefghijklmnopqrstuvwxy")) {
    if (coreOf(cache).entries.table.wantsSegment()) break;
    client.perform(past[past.length] = next);
  }
  return past;
}

/** Goes on from there, until one more delete, of "a", gives the segment back. */
function untilSparse(): Call[] {
  const past = [...untilSegment(), ...letters("z")];
  const cache = cacheAfter(past), { table } = coreOf(cache).entries;
  for (const next of letters("ZYXWVUTSRQPONMLKJIHGFEDCB")) {
    if (table.isSparse(cache.size - 1) && table.groupCount === 3) break;
    new Client(cache).perform(past[past.length] = next);
  }
  return past;
}

/** Sets large values until the memory is used up. */
function untilFull(): Call[] {
  const cache = smallCache(false, SLOTS), past: Call[] = [];
  while (effectsOf(cache).evicts === 0) {
    past.push(call("set", `${past.length}`, { amount: past.length, bytes: 900 }));
    new Client(cache).perform(past.at(-1)!);
  }
  return past;
}

export const SCENES: Scene[] = [
  ...(["get", "has", "read", "acquire", "entries"] as const)
    .map((kind) => scene(kind, "abc", call(kind, "b"))),
  scene("a miss", "a", call("get", "b")),
  scene("a release", "ab", [call("acquire", "b"), call("delete", "b"), call("release")]),
  scene("an insert", "a", call("set", "b")),
  scene("an insert with a lifetime", "a", call("set", "b", { options: { ttl: 500 } })),
  scene("a replacement", "abc", call("set", "b", { bytes: 200 })),
  scene("a change of priority", "abc", call("set", "b", { options: { priority: "memory" } })),
  scene("the replacement of a leased value", "ab", [call("acquire", "b"), call("set", "b")]),
  scene("a chained value", letters("b", { bytes: CHAINED_BYTES }), [
    call("set", "b", { bytes: CHAINED_BYTES }),
  ]),
  scene("an eviction", [...full, call("get", "a"), call("get", "c")], call("set", "d"), "evicts"),
  scene("the return of an evicted key", [...full, ...letters("de")], call("set", "d"), "evicts"),
  scene("evictions for bytes", narrow, call("set", "d", { bytes: 100 }), "evicts"),
  scene("evictions for a hole", untilFull(), call("set", "b", { bytes: 1800 }), "evicts"),
  scene("an insert that expiry makes room for", mortal, call("set", "d"), "expires"),
  scene("size", mortal, call("size"), "expires"),
  scene("stats", [...mortal, ...letters("A")], call("stats"), "expires"),
  scene("a value that is too large", "ab", call("set", "b", { bytes: TOO_LARGE_BYTES }), "refuses"),
  scene("a value over maxBytes", narrow, call("set", "b", { bytes: 300 }), "refuses"),
  scene("a delete", "abc", call("delete", "b")),
  scene("a split", "abcd", call("set", "e"), "splits"),
  scene("a merge", "abcdeE", call("delete", "b"), "merges"),
  scene("a new segment", untilSegment(), call("set", "z"), "splits", "takes a segment"),
  scene("a segment's return", untilSparse(), call("delete", "a"), "merges", "returns a segment"),
  scene("a claim", "a", claim, "claims"),
  scene("a claim of an expired key", mortal, claim, "claims", "expires"),
  scene("a load that ends", full, [call("claim", "d"), call("finish", "d")], "evicts"),
  scene("a load that fails", "a", [claim, call("abandon", "b")]),
  scene("a load that a set has overtaken", "a", [
    ...[claim, call("set", "b", { amount: 7 }), call("finish", "b")],
  ]),
  scene("clear", "abc", [call("claim", "d"), call("clear")]),
  scene("deleteRange", "abcdeE", call("deleteRange", "c"), "merges"),
  scene("configure", "abcde", configure({ maxEntries: 3, maxBytes: 150, ttl: 9 }), "evicts"),
  scene("close", "a", [call("acquire", "a"), claim, call("reopen")]),
];

/** A cache after a scene's past, with its clock at `NOW_MS`. */
export function cacheAfter(past: Call[], debug = false): TestCache {
  const cache = smallCache(debug, SLOTS), client = new Client(cache);
  for (const call of past) client.perform(call);
  return stopClock(cache, NOW_MS);
}

/** Counts that an effect raises. It takes no latch, and so changes nothing. */
export function effectsOf(cache: TestCache) {
  const { table, counts, queues } = coreOf(cache).entries, segments = table.segments().length;
  return {
    evicts: counts.evictions,
    expires: counts.read(EXPIRATIONS),
    refuses: counts.sum(REFUSALS),
    claims: linkedRecords(cache).length - queues.entryCount,
    splits: table.groupCount,
    merges: -table.groupCount,
    "takes a segment": segments,
    "returns a segment": -segments,
  };
}
