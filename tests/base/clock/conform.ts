// Traces of the shared clock, for `deno task conform clock`. Every access to its words is a step of
// Clock.tla, and so is each reading of the runtime's clocks.
import { Clock, CLOCK_WORDS, clockOrigin } from "../../../src/base/clock/clock.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { EPOCH_MS } from "../../harness/accesses.ts";
import { type Access, once, type Simulation, type Subject, type Trace } from "../../harness/mod.ts";
import { tla } from "../../harness/tla.ts";

const WORKERS = 4;
const CALLS = 4;
const UNKNOWN = -1_000_000;
const OFFSET_BIAS_MS = 2 ** 50;
const SPANS_MS = [1, 1, 2, 100, 250, 251, 300, 1000];
const builtInNow = Date.now;

/** By the kind of access and its word. */
const ACTIONS: Record<string, string[]> = {
  "loadPair 0": ["LoadLatest"],
  "swapPair 0": ["SwapLatest"],
  "loadPair 2": ["LoadSteps", "LoadSum"],
  "swapPair 2": ["SwapSum"],
  "loadPair 4": ["LoadSharedOffset", "LoadOffset"],
  "swapPair 4": ["SwapOffset"],
  "load 6": ["LoadTick"],
  "swap 6": ["SwapTick"],
};

/** With built-in clocks or fake ones, and with a wall clock that steps or one that does not. */
const SCENES = [false, true].flatMap((areBuiltIn) =>
  [false, true].map((steps) => ({ areBuiltIn, steps }))
);

function record(run: Simulation, trace: Trace): void {
  const scene = trace.pick(SCENES);
  const buffer = new SharedArrayBuffer(4 * CLOCK_WORDS), memory = new Memory(buffer);
  const clocks = { monotonic: 0, wall: 0 };
  /** By worker: the call whose first access is yet to come, and its readings since its last. */
  const calls = new Map<string, string>();
  const readings = new Map<string, [clock: string, ms: number][]>();
  // The clock tells fake timers by this. Its own readings come from `read`.
  if (scene.areBuiltIn) Date.now = builtInNow;

  trace.observe(() => {
    const [latest, steps, offset] = [0, 2, 4].map((word) => Number(memory.loadPair(word)));
    const wallOffset = offset === 0 ? UNKNOWN : offset - OFFSET_BIAS_MS + EPOCH_MS;
    return { shared: { latest, steps, wallOffset, tick: memory.load(6) } };
  });
  trace.expect({ scene: SCENES.indexOf(scene) + 1 });

  function pass(ms: number): void {
    clocks.monotonic += ms;
    clocks.wall += ms;
  }

  function read(w: string, clock: keyof typeof clocks): number {
    const earlier = readings.get(w)!;
    if (earlier[0]?.[0] === "monotonic" && trace.random() < 0.1) pass(trace.pick(SPANS_MS));
    earlier.push([clock, clocks.monotonic]);
    if (`${earlier.map(([name]) => name)}` === "monotonic,wall,monotonic") {
      const [before, between, after] = earlier.map(([, ms]) => ms);
      trace.step(`ReadClocks(${w}, ${between - before}, ${after - between})`);
    }
    return clocks[clock];
  }

  run.onAccess = (access: Access) => {
    const { worker: w, kind, word } = access;
    const actions = ACTIONS[`${kind} ${word}`] ?? trace.refuse(access);
    const call = actions[0] === "LoadTick" ? calls.get(w) : undefined;
    calls.delete(w);
    readings.set(w, []);
    trace.step((call ? [call] : actions).map((action) => `${action}(${w})`));
  };

  const workers = Array.from({ length: WORKERS }, (_, i) => {
    const w = `${i + 1}`;
    const worker = run.worker(w, () => {
      const own = new Memory(buffer), clock = new Clock(own, 0, clockOrigin());
      own.now = () => once(() => read(w, "monotonic"));
      clock.readWall = () => EPOCH_MS + once(() => read(w, "wall"));
      return clock;
    });
    for (let made = 0; made < CALLS; made++) {
      const isLatest = made > 0 && trace.random() < 0.3;
      worker.enqueue(isLatest ? "latest" : "now", (clock) => {
        once(() => calls.set(w, isLatest ? "Latest" : "Now"));
        const nowMs = isLatest ? clock.latest() : clock.now();
        once(() => trace.expect({ [`me[${w}].todo`]: [], [`me[${w}].now`]: nowMs }));
      });
    }
    return worker;
  });

  const longest = trace.pick([2, 5, 12]);
  while (workers.some(({ isEnabled }) => isEnabled)) {
    trace.pick(workers.filter(({ isEnabled }) => isEnabled))
      .step(1 + Math.floor(trace.random() * longest));
    if (trace.random() > longest / 25) continue;
    const ms = trace.pick(SPANS_MS);
    const action = trace.pick(scene.steps ? ["Pass", "StepForward", "StepBack"] : ["Pass"]);
    if (action === "Pass") pass(ms);
    else clocks.wall += action === "StepForward" ? ms : -ms;
    trace.step(`${action}(${ms})`);
  }
}

export default [{
  spec: "Clock",
  model: "Steps",
  constants: {
    Workers: `1 .. ${WORKERS}`,
    Scenes: tla(SCENES.map(({ areBuiltIn }) => ({
      ...{ areBuiltIn, calls: Array(WORKERS).fill(CALLS), overlaps: true },
      ...{ time: 10 ** 6, forward: 10 ** 6, back: 10 ** 6 },
    }))),
    LeastStep: 250,
    Jump: 1000,
  },
  traces: 60,
  record,
  mutants: [
    {
      name: "a worker reads its own clocks before the shared offset",
      file: "src/base/clock/clock.ts",
      find: "beforeMs, wallMs, sharedOffsetMs);",
      replace: "beforeMs, wallMs, this.#loadWallOffset());",
    },
    {
      name: "a worker reads its own clocks before the shared time",
      file: "src/base/clock/clock.ts",
      find: "if (wallMs > LEAST_DATE_MS) this.#start(",
      replace:
        "latestMs = Number(memory.loadPair(this.#base)); if (wallMs > LEAST_DATE_MS) this.#start(",
    },
    {
      name: "a worker that was idle misses a step of the clock that has been undone",
      file: "src/base/clock/clock.ts",
      find: "if (isBehind) this.#takeMissedSteps(stepsMs);",
      replace: "",
    },
  ],
  broken: ["a worker reads its own clocks before the shared time", "the tick has one bit"],
}] satisfies Subject[];
