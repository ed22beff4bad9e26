import { HeaderLock } from "../../../src/kernel/header-lock/header_lock.ts";

interface Input {
  handle: HeaderLock["handle"];
  pair: Int32Array;
  rounds: number;
}

/** Adds to both halves of a pair, with plain accesses. Returns how often it saw them differ. */
export function addToPair({ handle, pair, rounds }: Input): number {
  const lock = HeaderLock.attach(handle);
  let torn = 0;
  for (let i = 0; i < rounds; i++) {
    lock.write(() => {
      const next = pair[0] + 1;
      pair[0] = next;
      // Now and then, long enough for the others to fall asleep.
      if (i % 500 === 0) Atomics.wait(pair, 2, 0, 1);
      pair[1] = next;
    });
    if (lock.read((version) => pair[0] !== pair[1] || pair[0] !== version)) torn++;
  }
  return torn;
}

/** Reads without a gap until the lock is deleted. */
export function readUntilDeleted({ handle, pair }: Input): void {
  const lock = HeaderLock.attach(handle);
  while (lock.read(() => (Atomics.add(pair, 0, 1), Atomics.wait(pair, 2, 0, 2))) !== undefined);
}
