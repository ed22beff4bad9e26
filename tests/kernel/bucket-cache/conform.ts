// Traces of the cache's public calls, for `deno task conform bucket-cache`. traces/recorder.ts says
// which access is which step of spec/bucket-cache.
import type { Simulation, Subject, Trace } from "../../harness/mod.ts";
import { tla } from "../../harness/tla.ts";
import { Client, type Draw, TOO_LARGE } from "./traces/client.ts";
import { play } from "./traces/crew.ts";
import { HASHES, Image, KEYS, NEVER, PLACES, type Scene, SLOTS } from "./traces/image.ts";
import { Recorder } from "./traces/recorder.ts";

const CALLS = 20;
const DEATHS = 3;
/** Over every `maxBytes`. */
const REFUSED = 17;
const ALL_KEYS = KEYS.map((_, i) => i + 1);

type Kind = Exclude<keyof Client, "name" | "image" | "recorder" | "loop" | "recover">;

/** A scene, how many keys its calls use, and the weight of each kind of call. */
interface Theme extends Scene {
  hot: number;
  weights: Partial<Record<Kind, number>>;
  /** The odds that a call gives a ttl. */
  ttls: number;
}

/** So many keys, spread over both chains and all groups. */
const spread = (count: number) => ALL_KEYS.filter((key) => 7 * key % KEYS.length < count);
const roomy = (count: number) => ({ keys: spread(count), maxEntries: 15, maxBytes: 16 });
const full = (count: number) => ({ keys: spread(count), maxEntries: count, maxBytes: count + 1 });
const RARE = { count: 1, configure: 0.5, reopen: 1, lease: 1, update: 1, fetch: 1 };
const CHURN = { ...RARE, get: 5, set: 7, delete: 6, walk: 0.7 };

// Five records split the first group, nine the second and thirteen the third.
const THEMES: Theme[] = [
  { ...roomy(4), hot: 8, weights: CHURN, ttls: 0.2 },
  { ...roomy(8), hot: 15, weights: { ...CHURN, configure: 1 }, ttls: 0.2 },
  { ...roomy(12), hot: 15, weights: { ...CHURN, set: 10, delete: 3, configure: 1 }, ttls: 0.1 },
  { ...full(6), isTurning: true, hot: 15, weights: { get: 3, set: 20, lease: 1 }, ttls: 0.05 },
  { ...full(4), hot: 8, weights: { ...RARE, get: 3, set: 8, count: 2, configure: 2 }, ttls: 0.9 },
  { ...full(2), hot: 3, weights: { get: 3, set: 4, delete: 2, update: 8, lease: 3 }, ttls: 0.5 },
  { ...full(2), hot: 2, weights: { set: 4, delete: 2, lease: 8, reopen: 2, count: 1 }, ttls: 0.2 },
  { ...full(1), hot: 1, weights: { ...RARE, set: 2, delete: 1, fetch: 12 }, ttls: 0.9 },
  {
    ...roomy(3),
    hot: 6,
    weights: { ...RARE, delete: 2, walk: 1, fetch: 10, reopen: 3 },
    ttls: 0.7,
  },
];

function record(run: Simulation, trace: Trace): void {
  const theme = trace.pick(THEMES);
  const image = new Image(theme);
  const recorder = new Recorder(run, trace, image);
  const kinds = Object.entries(theme.weights).flatMap(([kind, weight]) => {
    return Array<Kind>(10 * weight).fill(kind as Kind);
  });
  let made = 0;
  trace.expect({ scene: THEMES.indexOf(theme) + 1 });
  play(run, trace, {
    ...{ workers: SLOTS - 1, calls: CALLS, deaths: DEATHS },
    crash: trace.pick([0, 0.01, 0.03]),
    tick: trace.pick([0.02, 0.1]),
    attach: (name) => new Client(name, image, recorder),
    draw() {
      const kind = trace.pick(kinds);
      const key = trace.pick(kind === "configure" ? ALL_KEYS : spread(theme.hot));
      const sizes = [1, 1, 1, 1, 1, 1, 1, 1, 2, 2, REFUSED, kind === "set" ? TOO_LARGE : 2];
      if (theme.isTurning) sizes.push(2, 2, 2);
      const ttl = trace.random() < theme.ttls ? trace.pick([1, 1, 2, 4, Infinity]) : undefined;
      const value = 100 * (++made) + key;
      const draw: Draw = { key, value, size: trace.pick(sizes), ttl, choice: trace.random() };
      return [`${kind}(${key})`, (client) => client[kind](draw)];
    },
    onCrash: (name) => recorder.crash(recorder.actors.get(name)!),
    isRecovering: (name) => recorder.actors.get(name)!.w !== recorder.actors.get(name)!.slot,
  });
  image.cache.verify();
}

const scenes = THEMES.map(({ keys, maxEntries, maxBytes }) => ({
  ...{ keys: new Set(keys), groups: Math.max(Math.ceil(keys.length / 4), 1), maxEntries, maxBytes },
  ...{ expiry: NEVER, window: 0, calls: Array(SLOTS).fill([]), time: NEVER, detours: true },
  // A recoverer's death starts the dead worker's recovery again, and so counts twice.
  crashes: 2 * DEATHS,
}));

export default [{
  spec: "BucketCache",
  extension: new URL("traces/Observed.tla", import.meta.url),
  model: "Three",
  constants: {
    Workers: `1 .. ${SLOTS}`,
    Scenes: tla(scenes),
    PerGroup: 4,
    Hash: tla(HASHES),
    Places: `1 .. ${PLACES}`,
  },
  traces: 60,
  record,
  mutants: [
    "the count of reshapes has one bit",
    "a reader leaves its epoch before it takes the lease",
    "the allocator is not told of leases",
    "an evicted record is freed under a search",
    "an entry is served at the moment that it expires",
    "a miss is trusted across a split",
    "a record is linked with a plain store",
    "each writer has a latch of its own",
    "a load is stored without a look at its ticket",
    "a victim and its neighbour change places in one commit",
    "configure lowers the limit before it evicts",
    "recovery leaves the leases",
    "a fetch waits for the sweep of an orphan",
    "a refused set leaves the old value",
    "the latch's holder goes by an earlier time than others have seen",
    "the usual change passes maxBytes",
  ],
  broken: [
    "the count of reshapes has one bit",
    "an entry is linked before its victim is unlinked",
    "recovery forgets the fresh record",
  ],
}] satisfies Subject[];
