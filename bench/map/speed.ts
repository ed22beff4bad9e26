// The single-threaded rows: Coppice and its peers, by turns.
import type { Isolated } from "../harness/isolate.ts";
import type { Row } from "../harness/report.ts";
import { interleave, type Trial } from "../harness/timing.ts";
import type { Contender } from "./contender.ts";

export type Field = Record<string, Isolated<Contender>>;

export interface Effort {
  readonly rounds: number;
  /** In each round. */
  readonly operations: number;
}

/** A map is filled in slices of at most this many entries, by turns. */
const SLICE = 100_000;
/** A small map is filled again and again, until this many entries have been inserted. */
const LEAST_INSERTED = 100_000;
const WARM_UP_ENTRIES = 20_000;

/** For each row, what lmdb is asked to do, and how many times as quick Coppice must be. */
const AGAINST_LMDB: Record<string, [string, number?]> = {
  insert: ["1,000 puts a transaction", 2],
  get: ["get", 2],
  read: ["getBinaryFast", 1.25],
  overwrite: ["putSync", 6],
  scan: ["getRange", 5],
  iterate: ["getRange"],
};

function rowsOf(name: string, { coppice: value, ...peers }: Record<string, number>): Row[] {
  const rows = Object.entries(peers).map(([peer, ns]): Row => {
    if (peer !== "lmdb") return { name, value, peer: { name: peer, value: ns } };
    const [call, atLeast] = AGAINST_LMDB[name];
    return { name, value, peer: { name: `lmdb, ${call}`, value: ns }, atLeast };
  });
  return rows.length > 0 ? rows : [{ name, value }];
}

/** Leaves every contender full. An insert costs more as a map grows, so this takes the mean. */
export async function fill(field: Field, entries: number): Promise<Row[]> {
  const fills = Math.ceil(LEAST_INSERTED / entries);
  const means: Record<string, number> = {};
  for (const [name, contender] of Object.entries(field)) {
    means[name] = 0;
    await contender.insert(0, WARM_UP_ENTRIES);
  }
  for (let i = 0; i < fills; i++) {
    for (const contender of Object.values(field)) await contender.empty();
    for (let first = 0; first < entries; first += SLICE) {
      const count = Math.min(SLICE, entries - first);
      for (const [name, contender] of Object.entries(field)) {
        means[name] += await contender.insert(first, count) * count / (fills * entries);
      }
    }
  }
  return rowsOf("insert", means);
}

function trialsOf(
  field: Field,
  trial: (contender: Isolated<Contender>, round: number) => Promise<number>,
): Record<string, Trial> {
  const trials = Object.entries(field)
    .map(([name, contender]) => [name, (round: number) => trial(contender, round)]);
  return Object.fromEntries(trials);
}

export async function timeLookups(
  name: "get" | "read" | "overwrite",
  field: Field,
  { rounds, operations }: Effort,
): Promise<Row[]> {
  const trials = trialsOf(field, (contender, round) => contender[name](round, operations));
  // Each of these is a transaction, so a tenth as many still make the longest sample.
  if (name === "overwrite" && "lmdb" in field) {
    trials.lmdb = (round) => field.lmdb.overwrite(round, operations / 10);
  }
  return rowsOf(name, await interleave(trials, { rounds }));
}

/** A pass over a whole map is long enough to warm itself up, and the median drops a slow one. */
function wholePasses(rounds: number): { rounds: number; warmUps: number } {
  return { rounds, warmUps: rounds < 3 ? 1 : 0 };
}

export async function timeScans(field: Field, { rounds }: Effort): Promise<Row[]> {
  const trials = trialsOf(field, (contender) => contender.scan(false));
  trials.descending = () => field.coppice.scan(true);
  const { descending: value, ...times } = await interleave(trials, wholePasses(rounds));
  const peer = { name: "ascending", value: times.coppice };
  return [
    ...rowsOf("scan", times),
    { name: "scan, descending", value, peer, ratio: value / peer.value, atMost: 1.2 },
  ];
}

export async function timeIterators(field: Field, { rounds }: Effort): Promise<Row[]> {
  const trials = trialsOf(field, (contender) => contender.iterate());
  return rowsOf("iterate", await interleave(trials, wholePasses(rounds)));
}
