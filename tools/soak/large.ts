// Fills a very large map or cache, and checks every entry. It needs as much memory as it is told:
//
//   deno run -A tools/soak/large.ts map 12
//   deno run -A tools/soak/large.ts cache 5
import { Buffer } from "node:buffer";
import process from "node:process";
import { BucketCache, CapacityError, codecs, SkipListMap } from "../../mod.ts";
import type { Cache, OrderedMap } from "./subjects.ts";
import { check } from "./values.ts";

const GIB = 2 ** 30;
const [kind, gibibytes] = [process.argv[2], Number(process.argv[3])];
const startMs = performance.now();

function say(text: string): void {
  console.log(`${((performance.now() - startMs) / 1000).toFixed(0).padStart(4)} s  ${text}`);
}

function keyOf(id: number): string {
  return `${(Math.imul(id, 0x9e3779b1) >>> 0).toString(16).padStart(8, "0")}/${id}`;
}

/** Small values for a deep index, medium ones for bulk, and a few that span blocks. */
function lengthOf(id: number): number {
  return id % 4096 === 0 ? 5 * 2 ** 20 : id % 4 === 0 ? 32_768 + id % 1001 : 16 + id % 200;
}

const source = Uint8Array.from({ length: 6 * 2 ** 20 }, () => Math.random() * 256);

/** A window on random bytes, so that no two neighbours are alike. */
function valueOf(id: number, round: number): Uint8Array {
  const start = 8 * ((id + 7919 * round) % 131_071);
  return source.subarray(start, start + lengthOf(id));
}

function checkValue(id: number, round: number, found: Uint8Array | undefined): void {
  const isRight = found !== undefined && Buffer.compare(found, valueOf(id, round)) === 0;
  check(isRight, () => `Entry ${id} is wrong.`);
}

/** Reads each entry by copy and in place. `roundOf` says which value it must have. */
function checkEntries(structure: OrderedMap | Cache, roundOf: (id: number) => number): void {
  const byGibibyte = Array<number>(Math.ceil(gibibytes)).fill(0);
  let count = 0;
  for (const key of structure.keys()) {
    const id = Number(key.slice(9));
    const value = valueOf(id, roundOf(id));
    checkValue(id, roundOf(id), structure.get(key));
    structure.read(key, (view) => {
      check(view.getUint8(value.length - 1) === value.at(-1), () => `View ${id} is wrong.`);
      if (id % 4096 !== 0) byGibibyte[Math.floor(view.unsafeBytes().byteOffset / GIB)]++;
    });
    count++;
  }
  check(
    count === structure.size,
    () => `It has ${count} entries, and a size of ${structure.size}.`,
  );
  check(!byGibibyte.includes(0), () => `Some GiB has no entry: ${byGibibyte}.`);
  structure.verify();
  const used = (structure.stats().usedBytes / GIB).toFixed(2);
  say(`${count} entries in ${used} GiB are right, and verified. In each GiB: ${byGibibyte}`);
}

/** The largest value that there can be, in whatever memory was freed last. */
function checkLargest(structure: OrderedMap | Cache): void {
  const length = Math.min(GIB, Math.floor(gibibytes * GIB / 4));
  const value = new Uint8Array(length + 1);
  // Most of its pages stay untouched, and cost nothing.
  for (let at = 0; at < length; at += 1_000_003) value[at] = 1 + at % 255;
  check(structure.set("largest", value.subarray(0, length)) !== false, () => "It was refused.");
  structure.read("largest", (view) => {
    check(view.byteLength === length, () => "The largest value has the wrong length.");
    for (let at = 0; at < length; at += 1_000_003) {
      check(view.getUint8(at) === value[at], () => `The largest value is wrong at ${at}.`);
    }
  });
  let isRefused;
  try {
    isRefused = structure.set("larger", value) === false;
  } catch (error) {
    isRefused = error instanceof RangeError;
  }
  check(isRefused, () => "One byte more was not refused.");
  structure.verify();
  say(`A value of ${length} bytes is right, and one byte more is refused.`);
}

function runMap(capacity: number): void {
  const map = SkipListMap.create({ capacity, values: codecs.bytes });
  let count = 0;
  try {
    for (;; count++) map.set(keyOf(count), valueOf(count, 0));
  } catch (error) {
    if (!(error instanceof CapacityError)) throw error;
  }
  check(map.size === count, () => `${count} were set, but its size is ${map.size}.`);
  checkEntries(map, () => 0);
  // Through another attachment, so that memory is freed, reused and written in place up there too.
  const other = SkipListMap.attach(map.handle);
  for (let id = 0; id < count; id += 3) check(other.delete(keyOf(id)), () => `${id} is gone.`);
  for (let id = 1; id < count; id += 3) other.set(keyOf(id), valueOf(id, 1));
  for (let id = 2; id < count; id += 3) {
    other.write(keyOf(id), (view) => view.setBytes(0, valueOf(id, 2)));
  }
  checkEntries(map, (id) => id % 3);
  check(
    map.scan({ reverse: true }, () => {}) === Math.floor(2 * count / 3),
    () => "A scan is wrong.",
  );
  map.clear();
  checkLargest(map);
}

function runCache(capacity: number): void {
  const cache = BucketCache.create({ capacity, values: codecs.bytes });
  for (let id = 0, bytes = 0; bytes < 1.5 * capacity; bytes += lengthOf(id++)) {
    check(cache.set(keyOf(id), valueOf(id, 0)), () => `Entry ${id} was refused.`);
    checkValue(id, 0, cache.get(keyOf(id)));
  }
  check(cache.stats().evictions > 0, () => "Nothing was evicted.");
  checkEntries(cache, () => 0);
  checkLargest(cache);
}

if ((kind === "map" || kind === "cache") && gibibytes > 0) {
  (kind === "map" ? runMap : runCache)(Math.floor(gibibytes * GIB));
  say(`No fault. The process took ${(process.memoryUsage().rss / GIB).toFixed(1)} GiB.`);
} else {
  console.error("Usage: deno run -A tools/soak/large.ts map|cache GIBIBYTES");
  process.exitCode = 2;
}
