import { codecs, SkipListMap } from "../../../mod.ts";
import type { Team } from "../../harness/workers.ts";

export function createMap(): SkipListMap<string, number> {
  return SkipListMap.create({ capacity: 1 << 20, values: codecs.number });
}

interface Input {
  /** The maps that have x and y, which may be one. */
  handles: ReturnType<typeof createMap>["handle"][];
  rounds: number;
  /** How many workers have done their rounds. All go on until all have. */
  finished: Int32Array;
}

/** Workers 0 and 1 read one key inside the other, in opposite orders. 2 and 3 write one each. */
export function crossReads({ handles, rounds, finished }: Input, team: Team): void {
  const mine = team.index % 2;
  const other = 1 - mine;
  const keys = ["x", "y"];
  const maps = handles.map((handle) => SkipListMap.attach(handle));
  team.barrier();
  try {
    for (let round = 1; Atomics.load(finished, 0) < team.count; round++) {
      if (team.index >= 2) maps[mine].write(keys[mine], () => {});
      else {
        maps[mine].read(keys[mine], () => {
          // Long enough for both writers to start waiting.
          if (round % 10 === 0) Atomics.wait(finished, 1, 0, 1);
          maps[other].get(keys[other]);
        });
      }
      if (round === rounds) Atomics.add(finished, 0, 1);
    }
  } finally {
    Atomics.store(finished, 0, team.count);
  }
}
