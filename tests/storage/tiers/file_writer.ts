// Writes to a FileTier for the tests that kill it or fill its disk, and prints what is flushed.
import process from "node:process";
import { FileTier } from "../../../src/storage/tiers/file_tier.ts";
import { bytesOf, put, range, valueOf } from "./support.ts";

export const KEYS = 40;
export const CAPACITY = 2 ** 20;

/** The round is in the first two bytes. Every fifth value is cut into pieces. */
export function valueIn(round, key) {
  const value = valueOf(round * KEYS + key, key % 5 === 0 ? 20_000 : 50 + (round * key) % 3000);
  value.set([round >> 8, round & 255]);
  return value;
}

/** Each round overwrites the same keys, and sets or deletes two of its own. */
async function churn(tier, firstRound) {
  for (let round = firstRound;; round++) {
    await tier.write(range(KEYS).map((key) => put(`key ${key}`, valueIn(round, key))));
    await tier.write([put(`own ${round}`, valueIn(round, 1)), {
      key: bytesOf(`own ${round - 1}`),
    }]);
    await tier.flush();
    console.log(round);
  }
}

/** Writes until the disk refuses, then deletes key 0 and flushes. */
async function overfill(tier) {
  let refused = 0;
  for (const key of range(200)) {
    await tier.write([put(`key ${key}`, valueOf(key, 3000))]).catch(() => refused++);
  }
  await tier.write([{ key: bytesOf("key 0") }]);
  await tier.flush();
  console.log(refused);
  process.stdin.resume();
}

const [job, folder, firstRound] = process.argv.slice(2);
if (job === "churn" || job === "overfill") {
  const tier = await FileTier.open(folder, { capacity: CAPACITY });
  await (job === "churn" ? churn(tier, Number(firstRound)) : overfill(tier));
}
