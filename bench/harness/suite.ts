// What the map's and the cache's suites share: starting the files of a suite's folder.
import { isolate, type Isolated } from "./isolate.ts";
import type { Row } from "./report.ts";
import { atRevision } from "./revision.ts";

/** One run of a suite, on one workload. */
export interface Run<Workload> {
  /** The suite's folder. Each file that is started exports `create(…, workload)`. */
  readonly folder: URL;
  readonly workload: Workload;
  readonly rows: string[];
  readonly peers: string[];
  /** Git revisions of Coppice that also compete. */
  readonly revisions: string[];
  readonly rounds: number;
  /** For a profile: contenders stay in this process. */
  readonly isInProcess: boolean;
}

export async function start<T>(
  run: Run<unknown>,
  file: string,
  ...args: unknown[]
): Promise<Isolated<T>> {
  const module = new URL(`${file}.ts`, run.folder);
  if (!run.isInProcess) return await isolate<T>(module, "create", ...args, run.workload);
  return await (await import(module.href)).create(...args, run.workload);
}

/** Coppice's contender at each of the run's revisions. */
export async function startRevisions<T>(run: Run<unknown>): Promise<Record<string, Isolated<T>>> {
  const contenders: Record<string, Isolated<T>> = {};
  for (const revision of run.revisions) {
    const folder = atRevision(run.folder, revision);
    contenders[`Coppice at ${revision}`] = await start<T>(
      { ...run, folder },
      "contender",
      "coppice",
    );
  }
  return contenders;
}

/**
 * The rows of a run. `files` names the file of each row that needs a fresh process, as memory does.
 * `timeRest` gives all the others.
 */
export async function measure<R extends Run<unknown>>(
  run: R,
  files: Record<string, string>,
  timeRest: (run: R) => Promise<Row[]>,
): Promise<Row[]> {
  const rows = run.rows.every((row) => row in files) ? [] : await timeRest(run);
  for (const [row, file] of Object.entries(files)) {
    if (!run.rows.includes(row)) continue;
    const own = { ...run, isInProcess: false };
    const subject = await start<Record<string, (rounds: number) => Row[]>>(own, file);
    rows.push(...await subject[row](run.rounds).finally(() => subject.close()));
  }
  return rows;
}

/** For a workload to which the targets do not apply. */
export function withoutTargets(rows: readonly Row[]): Row[] {
  return rows.map(({ atLeast: _floor, atMost: _limit, ...row }) => row);
}
