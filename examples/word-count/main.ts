// Counts the whitespace-separated tokens of a file, with one worker for each core and one map.
//
//   deno task demo [FILE] [--encoding=windows-1252]
import { codecs, SkipListMap } from "../../mod.ts";
import { type Input, openInput } from "./input.ts";
import { fail, printCounts } from "./output.ts";

type Counts = SkipListMap<string, number>;

/** Makes the map, with a smaller capacity if the system will not reserve this one. */
function createCounts(capacity: number): Counts {
  try {
    return SkipListMap.create({ keys: codecs.string, values: codecs.number, capacity });
  } catch (error) {
    if (!(error instanceof RangeError) || capacity < 2 ** 26) throw error;
    return createCounts(Math.floor(capacity / 2));
  }
}

/** Gives a new worker the map, and then one piece of text after another until none is left. */
async function runWorker(counts: Counts, input: Input): Promise<void> {
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
  const waiting: ((error: unknown) => void)[] = [];
  worker.onmessage = ({ data: error }) => waiting.shift()!(error);
  worker.postMessage(counts.handle);

  async function feed(): Promise<void> {
    for await (const text of input.pieces) {
      worker.postMessage(text);
      const error = await new Promise((resolve) => waiting.push(resolve));
      if (error) throw error;
    }
  }
  // Two pieces at a time, so that the next is there when the worker is done with one.
  await Promise.all([feed(), feed()]);
  worker.terminate();
}

/** How many tokens there are, and the commonest. A scan reads in place, so it copies only those. */
function summarize(counts: Counts, limit: number): { tokens: number; top: [string, number][] } {
  let tokens = 0;
  let top: [string, number][] = [];
  counts.scan({}, (key, value) => {
    const count = value.getFloat64(0);
    tokens += count;
    if (top.length === limit && count <= top[limit - 1][1]) return;
    top.push([codecs.string.decode(key.bytes()), count]);
    top = top.sort((a, b) => b[1] - a[1]).slice(0, limit);
  });
  return { tokens, top };
}

try {
  const started = performance.now();
  const input = await openInput(Deno.args);
  // Room for every token to be different. Only the pages that get used cost memory.
  const counts = createCounts(Math.min(2 ** 26 + 16 * input.sizeBytes, 2 ** 34));

  const workers = Math.max(2, navigator.hardwareConcurrency);
  await Promise.all(Array.from({ length: workers }, () => runWorker(counts, input)));

  const { tokens, top } = summarize(counts, 10);
  console.log(`${tokens} tokens, ${counts.size} distinct`);
  printCounts("The commonest:", top);
  if (top.length > 0) {
    const [prefix] = top[0][0];
    printCounts(`The first that start with "${prefix}":`, counts.entries({ prefix, limit: 10 }));
  }

  const elapsedMs = Math.round(performance.now() - started);
  console.log(`\n${workers} workers counted ${input.name} in ${elapsedMs} ms.`);
} catch (error) {
  fail(error);
}
