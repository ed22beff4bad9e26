// What workers_test.ts runs in its workers.
import type { Team } from "./workers.ts";

export function countRounds(counter: Int32Array, { index, barrier }: Team) {
  const seen = [];
  for (let round = 0; round < 3; round++) {
    Atomics.add(counter, 0, 1);
    barrier();
    seen.push(Atomics.load(counter, 0));
    barrier();
  }
  return { index, seen };
}

export function failInOne(_input: unknown, { index, barrier }: Team) {
  if (index === 1) throw new RangeError("out of luck");
  barrier();
}
