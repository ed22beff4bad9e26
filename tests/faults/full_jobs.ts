import { SkipListMap } from "../../mod.ts";
import type { Team } from "../harness/workers.ts";
import { type ByteMap, fill, scatteredKey } from "./support.ts";

interface Input {
  handle: ByteMap["handle"];
  valueBytes: number;
  keys: number;
  rounds: number;
}

/** Replaces its own entries again and again: each old one must come back for the next. */
export function overwrite({ handle, valueBytes, keys, rounds }: Input, { index }: Team): void {
  const map = SkipListMap.attach(handle), value = new Uint8Array(valueBytes);
  for (let i = 0; i < rounds; i++) map.set(`${index} ${i % keys}`, value);
}

/** Fills the map with the others, empties it with them, and so on. Returns its share of each fill. */
export function fillAndEmpty({ handle, valueBytes, rounds }: Input, team: Team): number[] {
  const map = SkipListMap.attach(handle), first = team.index * 2 ** 24;
  return Array.from({ length: rounds }, () => {
    const count = fill(map, scatteredKey, valueBytes, first);
    team.barrier();
    for (let i = 0; i < count; i++) map.delete(scatteredKey(first + i));
    team.barrier();
    return count;
  });
}
