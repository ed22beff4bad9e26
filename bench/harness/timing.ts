/** Runs `body`, which does `count` operations, and returns the nanoseconds for each. */
export function nsEach(count: number, body: () => void): number {
  const start = performance.now();
  body();
  return (performance.now() - start) * 1e6 / count;
}

/** As `nsEach`, for a body that is awaited. */
export async function nsEachAsync(count: number, body: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await body();
  return (performance.now() - start) * 1e6 / count;
}

export function median(samples: readonly number[]): number {
  const sorted = [...samples].sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** Takes one sample. Rounds count from 0, warm-ups included, so they can seed the work. */
export type Trial = (round: number) => number | Promise<number>;

/**
 * Runs the trials by turns, one at a time, so that a slow spell of the machine falls on them all.
 * Returns each one's median, without the warm-ups.
 */
export async function interleave<Name extends string>(
  trials: Record<Name, Trial>,
  { rounds = 5, warmUps = 1 } = {},
): Promise<Record<Name, number>> {
  const runs = Object.entries<Trial>(trials)
    .map(([name, trial]) => ({ name, trial, samples: [] as number[] }));
  for (let round = 0; round < warmUps + rounds; round++) {
    for (const { trial, samples } of round % 2 === 0 ? runs : runs.toReversed()) {
      const sample = await trial(round);
      if (round >= warmUps) samples.push(sample);
    }
  }
  const medians = runs.map(({ name, samples }) => [name, median(samples)]);
  return Object.fromEntries(medians);
}
