// The calls that can meet a counter, on either structure, and what each means on its own.
import { BucketCache, type Codec, SkipListMap } from "../../../../mod.ts";
import type { AttachOptions } from "../../../../src/kernel/record/options.ts";
import { tinyCache } from "../../bucket-cache/tiny.ts";
import { tinyMap } from "../../skiplist/tiny.ts";

type Counts = SkipListMap<string, number>;
type Cache = BucketCache<string, number>;
export type Structure = Counts | Cache;

export const KEY = "k";
/** The key's value, and whether a key before it has been set. */
export type State = readonly [value: number | undefined, hasEarlier: boolean];

interface Call {
  perform(structure: never): unknown;
  outcome(state: State): readonly [State, unknown];
}

/** A call on the key alone. By default it returns the value that it leaves. */
function call<S = Structure>(
  perform: (structure: S) => unknown,
  next: (value: number | undefined) => number | undefined,
  result: (value: number | undefined) => unknown = next,
): Call {
  return { perform, outcome: ([value, hasEarlier]) => [[next(value), hasEarlier], result(value)] };
}

const same = (value?: number) => value;
const isPresent = (value?: number) => value !== undefined;
const tripled = (value = 7) => 3 * value;

const COMMON = {
  increment: call((s) => s.increment(KEY), (value = 0) => value + 1),
  /** Too much to add in place. */
  leap: call((s) => s.increment(KEY, 2 ** 31), (value = 0) => value + 2 ** 31),
  get: call((s) => s.get(KEY), same),
  read: call((s) => s.read(KEY, (view) => view.getFloat64(0)), same),
  set: call((s) => void s.set(KEY, 100), () => 100, () => undefined),
  delete: call((s) => s.delete(KEY), () => undefined, isPresent),
  update: call((s) => s.update(KEY, tripled), tripled),
  discard: call(
    (s) => s.update(KEY, (n) => n === 2 ? undefined : n),
    (n) => n === 2 ? undefined : n,
  ),
  setIfAbsent: call((s) => s.setIfAbsent(KEY, 50), (value) => value ?? 50, (n) => !isPresent(n)),
};

export const SUBJECTS = {
  map: {
    create: (values: Codec<number>): Structure => tinyMap({ values, capacity: 32 * 1024 }),
    calls: {
      ...COMMON,
      write: call<Counts>(
        (map) => map.write(KEY, (view) => view.setFloat64(0, tripled(view.getFloat64(0)))),
        (value) => value && tripled(value),
        isPresent,
      ),
      setEarlier: {
        perform: (map: Counts) => void map.set("a", 0),
        outcome: ([value]) => [[value, true], undefined],
      },
      first: {
        perform: (map: Counts) => map.first()?.[1],
        outcome: (state) => [state, state[1] ? 0 : state[0]],
      },
    } as Record<string, Call>,
  },
  cache: {
    create: (values: Codec<number>): Structure =>
      tinyCache({ values, capacity: 32 * 1024, maxEntries: 1 }),
    calls: {
      ...COMMON,
      touch: call<Cache>((cache) => cache.touch(KEY, 60_000), same, isPresent),
      evict: call<Cache>((cache) => cache.set("other", 0), () => undefined, () => true),
    } as Record<string, Call>,
  },
};

/** Returns a function that attaches to a structure. */
export function attacher(to: Structure): (options?: AttachOptions<string, number>) => Structure {
  const { handle } = to;
  return (options) =>
    handle.kind === "SkipListMap"
      ? SkipListMap.attach(handle, options)
      : BucketCache.attach(handle, options);
}

/** What the key has at first. Each but the first leaves it at 2. */
export const STARTS = {
  absent: (): void => {},
  plain: (structure: Structure): void => void structure.set(KEY, 2),
  counter: (structure: Structure): void => [1, 1].forEach((by) => structure.increment(KEY, by)),
};
