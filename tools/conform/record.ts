// `record.ts FILE [SUBJECT SEED COUNT]`: prints, as JSON, the subjects of a `conform.ts`, or traces
// of one of them. It is a process of its own so that it can run in a broken copy of the project.
import { pathToFileURL } from "node:url";
import { recordTrace, type Step, type Subject } from "../../tests/harness/traces.ts";

/** The traces from a seed on, up to the first whose run failed. */
export interface Recording {
  traces: { seed: number; steps: Step[] }[];
  failure?: { seed: number; message: string };
}

function record(subject: Subject, firstSeed: number, count: number): Recording {
  const traces: Recording["traces"] = [];
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    try {
      traces.push({ seed, steps: recordTrace(subject, seed) });
    } catch (error) {
      return { traces, failure: { seed, message: (error as Error).message } };
    }
  }
  return { traces };
}

const [file, ...numbers] = Deno.args;
const [index, seed, count] = numbers.map(Number);
const subjects: Subject[] = (await import(pathToFileURL(file).href)).default;
// In a task of its own, since a subject can run promise reactions only if it is not inside one.
setTimeout(() => {
  const result = index === undefined ? subjects : record(subjects[index], seed, count);
  console.log(JSON.stringify(result));
});
