// Runs TLC once, in a folder of its own, and reads its messages.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { type Graph, readGraph } from "./graph.ts";
import { differences, parseState } from "./values.ts";

export interface Tlc {
  readonly java: string;
  readonly jar: string;
}

export interface Job {
  /** The text of each .tla file, by its name. */
  readonly files: ReadonlyMap<string, string>;
  readonly spec: string;
  readonly config: string;
  /** A `brief` run skips the optimising compiler. Only a `deep` one uses every core. */
  readonly size: "brief" | "default" | "deep";
  readonly coverage?: boolean;
  readonly graph?: boolean;
  readonly onProgress: (distinctStates: string) => void;
}

export interface Outcome {
  /** `liveness` does not say which property: TLC does not. */
  verdict: "passed" | "deadlock" | "safety" | "liveness" | "error";
  errors: string[];
  distinctStates: number;
  /** How often each action was taken. */
  actions: Map<string, number>;
  steps: { action: string; state: string }[];
  /** How a counterexample to liveness goes on for ever. */
  loop?: string;
  graph?: Graph;
  /** The lines outside TLC's messages, such as those of `PrintT`. */
  printed: string[];
}

const VERDICTS: Record<number, Outcome["verdict"]> = {
  0: "passed",
  11: "deadlock",
  12: "safety",
  13: "liveness",
};

// The codes and the class of TLC's messages under -tool.
const BACK_TO_STATE = 2122;
const BEHAVIOUR_FOLLOWS = [2121, 2264];
const STATISTICS = 2199;
const PROGRESS = 2200;
const STATE = [2216, 2217];
const STUTTERING = 2218;
const ACTION_COVERAGE = 2772;
const ERROR_CLASS = 1;

function commandLine({ jar }: Tlc, job: Job, folder: string): string[] {
  const java = {
    brief: ["-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xmx1g"],
    default: ["-XX:+UseSerialGC", "-Xms256m", "-Xmx1500m"],
    deep: ["-XX:+UseParallelGC", "-XX:MaxRAMPercentage=40"],
  }[job.size];
  return [
    // TLC unpacks its standard modules into the temporary folder, where two runs would collide.
    ...[...java, "-Xss16m", `-Djava.io.tmpdir=${folder}`, "-Duser.language=en", "-cp", jar],
    // One worker and one fingerprint function give the same graph and counterexample every time.
    ...["tlc2.TLC", "-tool", "-fp", "0", "-workers", job.size === "deep" ? "auto" : "1"],
    ...["-checkpoint", "0", "-config", "Model.cfg"],
    ...job.coverage ? ["-coverage", "1000"] : [],
    ...job.graph ? ["-dump", "dot,actionlabels", "graph.dot"] : [],
    job.spec,
  ];
}

export async function runTlc(tlc: Tlc, job: Job): Promise<Outcome> {
  const folder = mkdtempSync(join(tmpdir(), "coppice-tlc-"));
  let child: ChildProcessWithoutNullStreams | undefined;
  // Also when the run is interrupted: a deep model's folder can hold gigabytes.
  const cleanUp = () => {
    child?.kill("SIGKILL");
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  process.once("exit", cleanUp);
  try {
    for (const [name, text] of job.files) writeFileSync(join(folder, name), text);
    writeFileSync(join(folder, "Model.cfg"), job.config);
    child = spawn(tlc.java, commandLine(tlc, job, folder), { cwd: folder });
    let stderr = "";
    child.stderr.on("data", (chunk) => stderr += chunk);
    const [[code], outcome] = await Promise.all([
      once(child, "close"),
      readMessages(createInterface({ input: child.stdout }), job.onProgress),
    ]);
    outcome.verdict = VERDICTS[code] ?? "error";
    if (outcome.verdict === "passed" && (outcome.errors.length > 0 || !outcome.distinctStates)) {
      outcome.verdict = "error";
    }
    if (outcome.verdict === "error") outcome.errors.push(`TLC exited with ${code}. ${stderr}`);
    if (job.graph && outcome.verdict === "passed") {
      outcome.graph = await readGraph(join(folder, "graph.dot"));
    }
    return outcome;
  } finally {
    process.off("exit", cleanUp);
    cleanUp();
  }
}

async function readMessages(
  lines: AsyncIterable<string>,
  onProgress: Job["onProgress"],
): Promise<Outcome> {
  const outcome: Outcome = {
    verdict: "error",
    errors: [],
    distinctStates: 0,
    actions: new Map(),
    steps: [],
    printed: [],
  };
  // Messages nest, and the parser's complaints lie outside any.
  const open: { code: number; type: number; lines: string[] }[] = [];
  const loose = outcome.printed;
  for await (const line of lines) {
    const start = /@!@!@STARTMSG (\d+):(\d+)/.exec(line);
    if (start) open.push({ code: Number(start[1]), type: Number(start[2]), lines: [] });
    else if (!line.startsWith("@!@!@ENDMSG")) (open.at(-1)?.lines ?? loose).push(line);
    else if (open.length > 1) open[0].lines.push(...open.pop()!.lines);
    else if (open.length === 1) {
      const { code, type, lines } = open.pop()!;
      const text = lines.join("\n").trim();
      if (code === PROGRESS) onProgress(/([\d,]+) distinct/.exec(text)?.[1] ?? "?");
      else readMessage(outcome, code, type, text);
    }
  }
  if (outcome.errors.length > 0 && outcome.distinctStates === 0) {
    const noise = /^(Parsing file|Semantic processing|$)/;
    outcome.errors.unshift(...loose.filter((line) => !noise.test(line)));
  }
  return outcome;
}

function readMessage(outcome: Outcome, code: number, type: number, text: string): void {
  if (code === STATISTICS) {
    outcome.distinctStates = Number(/(\d+) distinct/.exec(text)?.[1]);
  } else if (code === ACTION_COVERAGE) {
    const [, name, count] = /^<(\w+) .*:(\d+)$/.exec(text)!;
    outcome.actions.set(name, (outcome.actions.get(name) ?? 0) + Number(count));
  } else if (STATE.includes(code)) {
    const action = /^\d+: <(\w+) line/.exec(text)?.[1] ?? "Init";
    outcome.steps.push({ action, state: text.slice(text.indexOf("\n") + 1) });
  } else if (code === STUTTERING) {
    outcome.loop = "Then nothing more happens.";
  } else if (code === BACK_TO_STATE) {
    outcome.loop = `Then back to step ${parseInt(text)}, for ever.`;
  } else if (type === ERROR_CLASS && !BEHAVIOUR_FOLLOWS.includes(code)) {
    outcome.errors.push(text);
  }
}

/** TLC's complaint, and each step of its counterexample with only what it changed. */
export function explain({ errors, steps, loop }: Outcome): string {
  const states = steps.map(({ state }) => parseState(state));
  const lines = steps.flatMap(({ action }, i) => [
    `  ${i + 1}. ${action}`,
    ...Object.keys(states[i]).sort()
      .flatMap((name) => differences(name, states[i - 1]?.[name], states[i][name]))
      .map((line) => `       ${line}`),
  ]);
  return [...errors, ...lines, ...loop ? [`  ${loop}`] : []].join("\n");
}
