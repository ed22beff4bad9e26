import { codecs, rendezvous, SkipListMap } from "../../../mod.ts";
import type { Team } from "../../harness/workers.ts";

/** Meets the others once a round, under a new name. Returns the count that it then saw in each. */
export async function meet(rounds: number, { count }: Team) {
  const leave = new AbortController(), maps = [];
  const create = () => SkipListMap.create({ capacity: 2 ** 20, values: codecs.number }).handle;
  for (let round = 0; round < rounds; round++) {
    const map = SkipListMap.attach(
      await rendezvous(`round ${round}`, create, { signal: leave.signal }),
    );
    map.update("arrivals", (n = 0) => n + 1);
    maps.push(map);
  }
  // It answers from its event loop, so it must not block at a barrier.
  const deadline = Date.now() + 30_000;
  while (maps.at(-1)!.get("arrivals")! < count && Date.now() < deadline) {
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  leave.abort();
  return maps.map((map) => map.get("arrivals"));
}
