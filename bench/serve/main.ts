// `deno serve --parallel` under wrk, on loopback: one BucketCache against an lru-cache in each worker.
import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { parseOptions, UsageError } from "../harness/options.ts";
import { printReport } from "../harness/report.ts";
import { median } from "../harness/timing.ts";
import { checkEqual, uniform, zipf } from "../harness/workload.ts";
import { serveInParallel } from "./launch.ts";
import { ORIGIN_MS, PAGE_BYTES } from "./origin.ts";

const MIB = 2 ** 20;
const CAPACITY = 64 * MIB;
const DRAWS = 1_000_000;
const CONNECTIONS = 64;
const CONTENDERS = ["coppice", "lru-cache"] as const;

const ROWS = {
  hot: {
    title: "500 pages, which every cache has by the end of the warm-up",
    pages: (seed: number) => uniform(500, DRAWS, seed),
    isDivided: false,
  },
  fits: {
    title: "8,000 pages, asked for evenly, which would fit in each cache of 64 MiB",
    pages: (seed: number) => uniform(8000, DRAWS, seed),
    isDivided: false,
  },
  budget: {
    title: "50,000 pages, asked for by Zipf's law, with 64 MiB for all the workers together",
    pages: (seed: number) => zipf(50_000, DRAWS, seed),
    isDivided: true,
  },
};

/** Asks for the pages that a file lists, in order. */
const SCRIPT = `
local pages, at = {}, 0
function init(args) for line in io.lines(args[1]) do pages[#pages + 1] = tonumber(line) end end
function request()
  at = at % #pages + 1
  return "GET /" .. pages[at] .. " HTTP/1.1\\r\\nHost: localhost\\r\\n\\r\\n"
end`;

type Figures = Record<"perSecond" | "loads" | "loadsPerThousand" | "rssMiB", number>;

function wrk(url: string, folder: string, pages: string, seconds: number) {
  const flags = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "--timeout=10s", "-s", "pages.lua"];
  const { stdout, error } = spawnSync("wrk", [...flags, url, "--", pages], {
    cwd: folder,
    encoding: "utf8",
  });
  if (error !== undefined) throw new UsageError(`This suite needs wrk: ${error.message}`);
  const found = /(\d+) requests in[^]*Requests\/sec: +([\d.]+)/.exec(stdout);
  if (found === null || /Non-2xx|Socket errors/.test(stdout)) {
    throw new Error(`wrk failed:\n${stdout}`);
  }
  return { requests: Number(found[1]), perSecond: Number(found[2]) };
}

async function measure(
  args: string[],
  folder: string,
  workers: number,
  seconds: number,
): Promise<Figures> {
  const module = new URL("./server.ts", import.meta.url);
  const { url, stop } = await serveInParallel(module, workers, { flags: ["-A"], args });
  const metrics = async () => (await fetch(`${url}/metrics`)).json();
  try {
    // A connection stays with its worker, so all must be listening first.
    while ((await metrics()).workers < workers) await sleep(50);
    await sleep(200);
    wrk(url, folder, "warm-up", seconds);
    const before = await metrics();
    const { requests, perSecond } = wrk(url, folder, "timed", seconds);
    const { loads, rssBytes } = await metrics();
    checkEqual("Page 7", await (await fetch(`${url}/7`)).text(), "/7".repeat(PAGE_BYTES / 2));
    return {
      perSecond,
      loads,
      loadsPerThousand: 1000 * (loads - before.loads) / requests,
      rssMiB: rssBytes / MIB,
    };
  } finally {
    await stop();
  }
}

export async function run(args: string[]): Promise<void> {
  const { rows, flags } = parseOptions(args, Object.keys(ROWS), {
    workers: 4,
    seconds: 3,
    rounds: 3,
  });
  const folder = await Deno.makeTempDir({ prefix: "coppice-serve-" });
  try {
    await Deno.writeTextFile(`${folder}/pages.lua`, SCRIPT);
    for (const { title, pages, isDivided } of rows.map((row) => ROWS[row as keyof typeof ROWS])) {
      await Deno.writeTextFile(`${folder}/warm-up`, pages(1).join("\n"));
      await Deno.writeTextFile(`${folder}/timed`, pages(2).join("\n"));
      const samples = { coppice: [] as Figures[], "lru-cache": [] as Figures[] };
      for (let round = 0; round < flags.rounds; round++) {
        for (const name of round % 2 === 0 ? CONTENDERS : CONTENDERS.toReversed()) {
          const bytes = isDivided && name !== "coppice"
            ? Math.floor(CAPACITY / flags.workers)
            : CAPACITY;
          samples[name].push(
            await measure([name, String(bytes)], folder, flags.workers, flags.seconds),
          );
        }
      }
      const row = (name: string, unit: string, figure: keyof Figures) => {
        const [value, peer] = CONTENDERS.map((of) =>
          median(samples[of].map((sample) => sample[figure]))
        );
        const ratio = figure === "perSecond" ? value / peer : peer / value;
        return { name, unit, value, peer: { name: "lru-cache in each", value: peer }, ratio };
      };
      printReport(`${flags.workers} workers, an origin that takes ${ORIGIN_MS} ms, and ${title}`, [
        row("requests, after the warm-up", "a second", "perSecond"),
        isDivided
          ? row("origin loads, after the warm-up", "per 1,000", "loadsPerThousand")
          : row("origin loads", "in all", "loads"),
        row("the process's memory", "MiB", "rssMiB"),
      ]);
    }
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}
