import { Store } from "../../store.ts";
import { FileTier } from "../../tiers.ts";
import { Memory } from "../../src/base/memory/memory.ts";
import { die, type Job } from "../base/recovery/victims.ts";

/** Dies after the nth swap from now on in a buffer, as the one that takes a latch is. */
function dieAfterSwaps(count: number, isWatched: (memory: Memory) => boolean, hold: () => void) {
  const { swap } = Memory.prototype;
  Memory.prototype.swap = function (word, expected, next) {
    const isSwapped = swap.call(this, word, expected, next);
    if (!isWatched(this) || --count > 0) return isSwapped;
    hold();
    return die();
  };
}

export const dieInStore: Job = async ({ handle }, hold) => {
  const store = await Store.attach(handle, { owner: "victim" });
  store.set("oak", 1);
  const isMap = (memory) => handle.maps.some(({ buffer }) => buffer === memory.buffer);
  // The heap's latch, the value's header, and the leaf's latch.
  dieAfterSwaps(4, isMap, hold);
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
  dieAfterSwaps(1, () => true, hold);
  await tier.clear();
};
