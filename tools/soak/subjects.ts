// The structures under test.
import { BucketCache, codecs, type Handle, SkipListMap } from "../../mod.ts";
import { Ledger } from "./ledger.ts";
import { counterKey, COUNTERS } from "./values.ts";

export type OrderedMap = SkipListMap<string, Uint8Array>;
export type Cache = BucketCache<string, Uint8Array>;

export interface Subject {
  readonly name: string;
  readonly structure: OrderedMap | Cache;
  /** Whether it evicts, so that any key may be absent. None may ever be stale. */
  readonly forgets: boolean;
  readonly ledger: Ledger;
}

/** A subject, on its way to a worker. */
export interface Parcel extends Pick<Subject, "name" | "forgets"> {
  readonly handle: Handle<string>;
  readonly ledger: SharedArrayBuffer;
}

/** Far longer than a recovery takes, even on a busy machine: so any time-out is a failure. */
const LOCK_TIMEOUT_MS = 60_000;
/** About what a lane's keys need when most are present, so that memory is often full. */
const TIGHT_BYTES_PER_LANE = 2 ** 19;
const ROOMY_BYTES_PER_LANE = 2 ** 26;

export function createSubjects(lanes: number, debug: boolean): Subject[] {
  const options = { values: codecs.bytes, lockTimeoutMs: LOCK_TIMEOUT_MS, debug };
  const tight = { ...options, capacity: lanes * TIGHT_BYTES_PER_LANE };
  const roomy = { ...options, capacity: lanes * ROOMY_BYTES_PER_LANE };
  const map = SkipListMap.create<string, Uint8Array>(tight);
  for (let i = 0; i < COUNTERS; i++) map.set(counterKey(i), new Uint8Array(4 * lanes));
  return [
    { name: "the map", structure: map, forgets: false },
    {
      name: "the full cache",
      structure: BucketCache.create<string, Uint8Array>(tight),
      forgets: true,
    },
    {
      name: "the roomy cache",
      structure: BucketCache.create<string, Uint8Array>(roomy),
      forgets: false,
    },
  ].map((subject) => ({ ...subject, ledger: new Ledger(lanes) }));
}

export function pack({ name, forgets, structure, ledger }: Subject): Parcel {
  return { name, forgets, handle: structure.handle, ledger: ledger.buffer };
}

export function unpack(parcel: Parcel, lanes: number, owner: string): Subject {
  const { handle } = parcel;
  const options = { owner, lockTimeoutMs: LOCK_TIMEOUT_MS };
  const structure = handle.kind === "SkipListMap"
    ? SkipListMap.attach(handle as OrderedMap["handle"], options)
    : BucketCache.attach(handle as Cache["handle"], options);
  return { ...parcel, structure, ledger: new Ledger(lanes, parcel.ledger) };
}
