// The process in which tests run on the mutated copy. It answers each line of input with one line.
import process from "node:process";
import { pathToFileURL } from "node:url";
import { makeDeterministic, runTest } from "./determinism.ts";
import { collected } from "./stand_ins.ts";
import { switchboard } from "./switchboard.ts";

const MAX_REQUEST_BYTES = 4096;
const NEWLINE = 10;

/** Without a name, it asks for the names of the file's tests. */
export interface Request {
  file: string;
  name?: string;
  mutant?: number;
  /** The test is stopped after so many steps, or so much processor time. */
  maxSteps?: number;
  maxMs?: number;
  recordsReach?: boolean;
}

/** When a test first reached a site, and when it first did so with the seam instrumented, or -1. */
export type Reach = [mutant: number, firstMs: number, firstWatchedMs: number];

export interface Reply {
  names: string[];
  error?: string;
  /** Why the test is not deterministic. It is then the only field, and the process ends. */
  refusal?: string;
  isStopped: boolean;
  steps: number;
  ms: number;
  reached: Reach[];
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** A file that does not load ends the process, and so is never taken for a failing test. */
async function importFromCopy(file: string) {
  try {
    return await import(pathToFileURL(file).href);
  } catch (error) {
    Deno.stderr.writeSync(new TextEncoder().encode(`${error}`));
    Deno.exit(1);
  }
}

makeDeterministic();
for (const level of ["log", "info", "warn", "error"] as const) console[level] = () => {};
const seam = (await importFromCopy("src/base/memory/memory.ts")).Memory.prototype;
const shippedLoad = seam.load;
const patchable = [seam, Date, Math, performance].map((host) => ({
  host,
  members: Object.getOwnPropertyDescriptors(host),
}));
const files = new Map<string, Map<string, () => unknown>>();

/** A test that never ended has not taken back its own fakes. */
function undoPatches(): void {
  Reflect.deleteProperty(performance, "now");
  for (const { host, members } of patchable) Object.defineProperties(host, members);
}

async function testsOf(file: string) {
  if (!files.has(file)) {
    collected.clear();
    await importFromCopy(file);
    files.set(file, new Map(collected));
  }
  return files.get(file)!;
}

async function answer(request: Request): Promise<Reply> {
  const { file, name, mutant = -1, maxSteps = Infinity, maxMs = Infinity } = request;
  const tests = await testsOf(file);
  const startMs = cpuMs();
  const reached: Reach[] = [];
  const recordReach = (id: number) => {
    const reach = reached[id] ??= [id, Math.round(cpuMs() - startMs), -1];
    if (reach[2] < 0 && seam.load !== shippedLoad) reach[2] = Math.round(cpuMs() - startMs);
  };
  switchboard.active = mutant;
  switchboard.steps = 0;
  switchboard.onReach = request.recordsReach ? recordReach : undefined;
  switchboard.shouldStop = () => switchboard.steps > maxSteps || cpuMs() - startMs > maxMs;
  const error = name === undefined ? undefined : await runTest(tests.get(name)!);
  const { isStopped, steps } = switchboard;
  if (isStopped || error !== undefined) undoPatches();
  Object.assign(switchboard, { active: -1, isStopped: false, shouldStop: () => false });
  return {
    error,
    names: name === undefined ? [...tests.keys()] : [],
    isStopped,
    steps,
    ms: Math.ceil(cpuMs() - startMs),
    reached: reached.filter(Boolean),
  };
}

function readLine(): string | undefined {
  const bytes = new Uint8Array(MAX_REQUEST_BYTES);
  let length = 0;
  while (bytes[length - 1] !== NEWLINE) {
    const count = Deno.stdin.readSync(bytes.subarray(length));
    if (!count) return undefined;
    length += count;
  }
  return new TextDecoder().decode(bytes.subarray(0, length));
}

for (let line = readLine(); line !== undefined; line = readLine()) {
  const bytes = new TextEncoder().encode(`${JSON.stringify(await answer(JSON.parse(line)))}\n`);
  for (let sent = 0; sent < bytes.length;) sent += Deno.stdout.writeSync(bytes.subarray(sent));
}
