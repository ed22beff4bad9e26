// What contention_test.ts runs in its workers. Each throws as soon as it sees something wrong.
import { seededRandom } from "../../../../bench/harness/workload.ts";
import { CapacityError, SkipListMap } from "../../../../mod.ts";
import type { Team } from "../../../harness/workers.ts";

type HandleOf<K, V> = SkipListMap<K, V>["handle"];

export const ROUNDS = 8000;
export const COUNTERS = 20;
export const KEYS = 400;

function join<K, V>(handle: HandleOf<K, V>, { index, barrier }: Team) {
  const map = SkipListMap.attach(handle, { lockTimeoutMs: 60_000 });
  const random = seededRandom(index);
  barrier();
  return { map, below: (count: number) => Math.floor(random() * count) };
}

function check(holds: boolean, problem: string) {
  if (!holds) throw new Error(problem);
}

/** Adds to counters in both ways, and now and then empties one. Returns the sum that it took. */
export function count(handle: HandleOf<number, number>, team: Team) {
  const { map, below } = join(handle, team);
  let taken = 0;
  for (let i = 0; i < ROUNDS; i++) {
    const key = below(COUNTERS), neighbour = below(COUNTERS * 4) / 4 + 0.125;
    if (below(2) === 0) map.update(key, (n = 0) => n + 1);
    else map.write(key, (view) => view.setFloat64(0, view.getFloat64(0) + 1), { orInsert: 0 });
    if (!map.delete(neighbour)) map.set(neighbour, 0);
    if (below(10) > 0) continue;
    let last = 0;
    map.update(below(COUNTERS), (n = 0) => void (last = n));
    taken += last;
  }
  return taken;
}

/** Returns how many keys this worker was first to insert, and then first to delete. */
export function race(handle: HandleOf<number, number>, team: Team) {
  const { map } = join(handle, team);
  let inserted = 0, deleted = 0;
  for (let round = 0; round < 10; round++) {
    for (let key = 0; key < KEYS; key++) if (map.setIfAbsent(key, team.index)) inserted++;
    team.barrier();
    check(map.size === KEYS, `The size is ${map.size}.`);
    team.barrier();
    if (team.index === 0) deleted += map.deleteRange({ reverse: round % 2 === 0 });
    else for (let key = 0; key < KEYS; key++) if (map.delete(key)) deleted++;
    team.barrier();
  }
  return { inserted, deleted };
}

/** Every byte of a value is the same, and its length follows from its key and a size class. */
export function tear(handle: HandleOf<number, Uint8Array>, team: Team) {
  const { map, below } = join(handle, team);
  const checkWhole = (key: number, value?: Uint8Array) =>
    check(
      value === undefined || value.length % 8 === key && value.every((byte) => byte === value[0]),
      `The value of ${key} is torn.`,
    );
  const valueOf = (key: number) =>
    new Uint8Array([8, 8, 104, 104, 600, 6000][below(6)] + key).fill(below(256));
  const steps = [
    (key: number) => map.set(key, valueOf(key)),
    (key: number) => map.delete(key),
    (key: number) => map.update(key, (value) => (checkWhole(key, value), valueOf(key))),
    (key: number) =>
      map.write(key, (view) => {
        const byte = below(256);
        for (let i = 0; i < view.byteLength; i++) view.setUint8(i, byte);
      }),
    (key: number) => checkWhole(key, map.get(key)),
    (key: number) => map.read(key, (view) => checkWhole(key, view.bytes())),
    (key: number) => checkWhole(...map.floor(key) ?? [0]),
    (gte: number) => [...map.entries({ gte, limit: 2 })].forEach((entry) => checkWhole(...entry)),
    (lte: number) =>
      map.scan(
        { lte, reverse: true, limit: 2 },
        (_key, view) => checkWhole(view.byteLength % 8, view.bytes()),
      ),
  ];
  for (let i = 0; i < ROUNDS; i++) steps[below(steps.length)](below(8));
}

/** Multiples of 10 always stay, while runs of the keys between them come and go. */
export function traverse(handle: HandleOf<number, number>, team: Team) {
  const { map, below } = join(handle, team);
  for (let round = 0; round < 150; round++) {
    const first = 10 * below(KEYS / 10), isDelete = below(2) === 0;
    for (let key = first; key < first + 50 && key < KEYS; key++) {
      if (isDelete && key % 10 !== 0) map.delete(key);
      else map.set(key, key);
    }
    const reverse = below(2) === 0, seen: number[] = [];
    if (below(2) === 0) seen.push(...map.keys({ reverse }));
    else map.scan({ reverse }, (_key, value) => void seen.push(value.getFloat64(0)));
    if (reverse) seen.reverse();
    check(seen.every((key, i) => i === 0 || seen[i - 1] < key), `Out of order: ${seen}`);
    check(seen.filter((key) => key % 10 === 0).length === KEYS / 10, `A key is missing: ${seen}`);
    for (let key = 0; key < KEYS - 10; key += 10) {
      check(map.get(key) === key, `${key} was not found.`);
      check(map.floor(key + 5)![0] >= key && map.higher(key)![0] <= key + 10, "A key was skipped.");
    }
  }
}

/**
 * The first worker slides one or two keys along, up and then down, so the map is never empty. Each
 * value is its key. The others look for them until it has finished.
 */
export function slide(handle: HandleOf<number, number>, team: Team) {
  const { map } = join(handle, team);
  if (team.index === 0) {
    for (let key = 0; key < ROUNDS; key++) map.set(key + 1, key + 1).delete(key);
    for (let key = ROUNDS; key > 0; key--) map.set(key - 1, key - 1).delete(key);
    map.set(-1, -1);
    return;
  }
  const far = 2 * ROUNDS;
  while (!map.has(-1)) {
    const ends = [map.first(), map.last()];
    const near = [map.ceiling(-far), map.floor(far), map.higher(-far), map.lower(far)];
    for (const entry of [...ends, ...near]) {
      check(entry !== undefined, "A map that is never empty had no nearest key.");
      check(entry![0] === entry![1], `A key has another's value: ${entry}`);
    }
  }
}

/** Keeps the map at the edge of full, with keys of its own. Returns them, and the refusals. */
export function crowd(handle: HandleOf<number, Uint8Array>, team: Team) {
  const { map, below } = join(handle, team), lengths = new Map<number, number>();
  let refusals = 0;
  for (let i = 0; i < ROUNDS; i++) {
    const key = below(2000) * team.count + team.index, length = below(4) ** 5 * 8 + 1;
    check(map.get(key)?.length === lengths.get(key), `${key} has changed.`);
    try {
      if (below(4) === 0) check(map.delete(key) === lengths.delete(key), "A delete was wrong.");
      else lengths.set(key, (map.set(key, new Uint8Array(length)), length));
    } catch (error) {
      if (!(error instanceof CapacityError)) throw error;
      refusals++;
    }
  }
  return { lengths: [...lengths], refusals };
}

export function fill(handle: HandleOf<number, number>, team: Team) {
  const { map } = join(handle, team);
  for (let key = team.index; key < 5 * ROUNDS; key += team.count) map.set(key, -key);
  map.close();
}

/** Stops for good in the middle of a write. It runs no further, whether it can be killed or not. */
export function stopWriting([handle, signal]: [HandleOf<number, number>, Int32Array]) {
  SkipListMap.attach(handle, { owner: "victim" }).write(7, (view) => {
    view.setFloat64(0, 70);
    Atomics.store(signal, 0, 1);
    Atomics.wait(signal, 0, 1);
  });
}
