// Two workers against one, on the same map.
import { SkipListMap } from "../../mod.ts";
import { runWorkers, type Team } from "../../tests/harness/workers.ts";
import type { Row } from "../harness/report.ts";
import { median, nsEach } from "../harness/timing.ts";
import { checkEqual, checkValue, stamp } from "../harness/workload.ts";
import { type BenchMap, createMap, firstWord } from "./coppice.ts";
import { type Batch, batchOf, shapeOf, type Workload } from "./shapes.ts";

const OPERATIONS = 150_000;
const WARM_UPS = 1;

type Mix = (map: BenchMap, batch: Batch, value: Uint8Array) => void;

const MIXES: Record<string, { floor: number; run: Mix }> = {
  get: {
    floor: 1.7,
    run(map, { ids, keys }, value) {
      for (let i = 0; i < ids.length; i++) checkValue(map.get(keys[i]), ids[i], value.length);
    },
  },
  read: {
    floor: 1.7,
    run(map, { ids, keys }) {
      for (let i = 0; i < ids.length; i++) {
        checkEqual("An id", map.read(keys[i], firstWord), ids[i]);
      }
    },
  },
  "get and set": {
    floor: 1.5,
    run(map, { ids, keys }, value) {
      for (let i = 0; i < ids.length; i++) {
        if (i % 2 === 0) checkValue(map.get(keys[i]), ids[i], value.length);
        else map.set(keys[i], stamp(value, ids[i]));
      }
    },
  },
};

interface Input {
  handle: BenchMap["handle"];
  workload: Workload;
  rounds: number;
}

/** In each worker. A timing ends when the slower one does, and is for one operation of either. */
export function work({ handle, workload, rounds }: Input, { index, barrier }: Team): Row[] {
  const map = SkipListMap.attach(handle);
  const shape = shapeOf(workload);
  const value = new Uint8Array(shape.valueBytes);
  let seed = index << 16;
  function time(run: Mix, isWorking: boolean, workers: number): number {
    const batch = batchOf(shape, shape.pick(shape.entries, OPERATIONS, seed++));
    barrier();
    return nsEach(workers * OPERATIONS, () => {
      if (isWorking) run(map, batch, value);
      barrier();
    });
  }
  return Object.entries(MIXES).map(([name, { floor, run }]) => {
    const one = [];
    const two = [];
    for (let round = 0; round < WARM_UPS + rounds; round++) {
      one.push(time(run, index === round % 2, 1));
      two.push(time(run, true, 2));
    }
    return {
      name: `two workers, ${name}`,
      value: median(two.slice(WARM_UPS)),
      peer: { name: "one worker", value: median(one.slice(WARM_UPS)) },
      atLeast: floor,
    };
  });
}

export function create(workload: Workload): { workers(rounds: number): Promise<Row[]> } {
  return {
    async workers(rounds) {
      const shape = shapeOf(workload);
      const map = createMap(shape);
      const value = new Uint8Array(shape.valueBytes);
      for (let id = 0; id < shape.entries; id++) map.set(shape.keyOf(id), stamp(value, id));
      const input: Input = { handle: map.handle, workload, rounds };
      return (await runWorkers<Row[]>(import.meta.url, "work", 2, input))[0];
    },
  };
}
