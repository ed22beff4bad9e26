// A time series, rolled up by the minute as it arrives, from any number of workers.
import { codecs, SkipListMap } from "@coppice/kernel";

/** Keys sort by series and then by time, so a span of one series is one range. */
export type Rollup = SkipListMap<[series: string, minuteStart: number], Uint8Array>;

export const MINUTE_MS = 60_000;

// A minute's value, as float64s: | count | sum | max |
const COUNT = 0;
const SUM = 8;
const MAX = 16;
const EMPTY = { orInsert: new Uint8Array(24) };

export function createRollup(): Rollup {
  return SkipListMap.create({
    keys: codecs.tuple(codecs.string, codecs.number),
    values: codecs.bytes,
  });
}

/** Changes the three figures in place, under the value's lock: nobody sees one without the rest. */
export function record(rollup: Rollup, series: string, time: number, value: number): void {
  rollup.write([series, Math.floor(time / MINUTE_MS) * MINUTE_MS], (minute) => {
    const count = minute.getFloat64(COUNT);
    minute.setFloat64(COUNT, count + 1);
    minute.setFloat64(SUM, minute.getFloat64(SUM) + value);
    if (count === 0 || value > minute.getFloat64(MAX)) minute.setFloat64(MAX, value);
  }, EMPTY);
}

/** Adds up the minutes that start from `from` and before `to`, with no copy of any. */
export function summarize(rollup: Rollup, series: string, from: number, to: number) {
  let count = 0;
  let sum = 0;
  let max = -Infinity;
  rollup.scan({ gte: [series, from], lt: [series, to] }, (_key, minute) => {
    count += minute.getFloat64(COUNT);
    sum += minute.getFloat64(SUM);
    max = Math.max(max, minute.getFloat64(MAX));
  });
  return { count, mean: sum / count, max };
}

/** Drops the minutes of a series that start before `time`, and returns how many. */
export function forget(rollup: Rollup, series: string, time: number): number {
  return rollup.deleteRange({ prefix: [series], lt: [series, time] });
}
