import { Store } from "../../store.ts";
import { FileTier } from "../../tiers.ts";
import { Memory } from "../../src/base/memory/memory.ts";
import { die, type Job } from "../base/recovery/victims.ts";

/** Dies once it holds so many locks in a buffer: words that it has swapped, and not back to 0. */
function dieHolding(count: number, isWatched: (memory: Memory) => boolean, hold: () => void) {
  const { swap } = Memory.prototype;
  const held = new Set<number>();
  Memory.prototype.swap = function (word, expected, next) {
    const isSwapped = swap.call(this, word, expected, next);
    if (!isSwapped || !isWatched(this)) return isSwapped;
    if (next === 0) held.delete(word);
    else held.add(word);
    if (held.size < count) return isSwapped;
    hold();
    return die();
  };
}

export const dieInStore: Job = async ({ handle }, hold) => {
  const store = await Store.attach(handle, { owner: "victim" });
  store.set("oak", 1);
  const isMap = (memory) => handle.maps.some(({ buffer }) => buffer === memory.buffer);
  // The value's header, and the leaf's latch.
  dieHolding(2, isMap, hold);
  store.set("oak", 2);
};

export const dieInTransaction: Job = async ({ handle }, hold) => {
  const store = await Store.attach(handle, { owner: "victim" });
  store.transaction((tx) => {
    tx.set("oak", 1);
    hold();
    die();
  });
};

export const dieInFileTier: Job = async ({ handle }, hold) => {
  const tier = await FileTier.attach(handle, { owner: "victim" });
  dieHolding(1, () => true, hold);
  await tier.clear();
};
