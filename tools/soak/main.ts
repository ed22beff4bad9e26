// `deno task soak`: mixed work on a map and two caches, by workers that are killed at random.
import process from "node:process";
import { parseArgs } from "node:util";
import { type Figures, soak, type SoakOptions } from "./soak.ts";

const USAGE = `Usage: deno task soak [--minutes=N | --seconds=N | --kills=N] [options]
  It runs for one minute unless told otherwise, and exits with 1 at the first fault.
  --workers=N  how many run at once, from 2 to 64 (4)
  --gap=N      their mean running time between kills, in ms (1000, or 20 with --kills)
  --debug      create the structures with debug: true`;
const PROGRESS_SECONDS = 10;

function readOptions(): SoakOptions | undefined {
  const text = { type: "string" } as const;
  const flag = { type: "boolean" } as const;
  const { values } = parseArgs({
    args: process.argv.slice(2),
    options: {
      minutes: text,
      seconds: text,
      kills: text,
      workers: text,
      gap: text,
      debug: flag,
      help: flag,
    },
  });
  const number = (name: keyof typeof values, min: number, max = 1e9): number | undefined => {
    if (values[name] === undefined) return undefined;
    const value = Number(values[name]);
    if (Number.isInteger(value) && value >= min && value <= max) return value;
    throw new RangeError(`--${name} must be a whole number from ${min} to ${max}.`);
  };
  const kills = number("kills", 1) ?? Infinity;
  const minutes = number("minutes", 1) ?? (kills === Infinity ? 1 : Infinity);
  return values.help ? undefined : {
    seconds: number("seconds", 1) ?? 60 * minutes,
    kills,
    workers: number("workers", 2, 64) ?? 4,
    gapMs: number("gap", 0) ?? (kills === Infinity ? 1000 : 20),
    debug: values.debug ?? false,
  };
}

function summary({ seconds, operations, kills, checks }: Figures): string {
  const [a, b, c] = [operations, kills, checks].map((count) => count.toLocaleString("en-US"));
  return `${seconds.toFixed(0)} s: ${a} operations, ${b} kills, ${c} full checks`;
}

async function report(options: SoakOptions): Promise<void> {
  let shownSeconds = 0;
  const onRound = (figures: Figures) => {
    if (figures.seconds < shownSeconds + PROGRESS_SECONDS) return;
    shownSeconds = figures.seconds;
    console.log(`${summary(figures)}; ${(process.memoryUsage().rss / 2 ** 20).toFixed(0)} MiB`);
  };
  const figures = await soak({ ...options, onRound });
  const within = Object.entries(figures.killsWithin).map(([name, n]) => `${n} on ${name}`);
  console.log(`No fault in ${summary(figures)}.`);
  console.log(`Kills in the middle of an operation: ${within.join(", ")}.`);
  console.log(`Writes reported as interrupted: ${figures.interruptedWrites}.`);
}

let options: SoakOptions | undefined;
try {
  options = readOptions();
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 2;
}
if (options === undefined) console.log(USAGE);
else await report(options);
