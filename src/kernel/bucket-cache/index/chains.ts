// Walks of one chain, for the holder of the latch. Each starts from the first word of its group.
import type { Memory } from "../../../base/memory/memory.ts";
import * as entry from "../entries/entry.ts";
import * as groups from "./groups.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { hashWord, nextWord } = entry;
const { chainOf, sortsBefore } = groups;

/** The hash of a chain's first record. An empty chain reads the region's header, which never changes. */
export function firstHashIn(memory: Memory, groupWord: number, hash: number): number {
  return memory.get(hashWord(memory.get(groupWord + chainOf(hash))));
}

/** The word at which a record of this hash would be linked, or 0 if the chain has one. */
export function gapFor(memory: Memory, groupWord: number, hash: number): number {
  let word = groupWord + chainOf(hash);
  while (true) {
    const ref = memory.get(word);
    if (ref === 0) return word;
    const seen = memory.get(hashWord(ref));
    if (!sortsBefore(seen, hash)) return seen === hash ? 0 : word;
    word = nextWord(ref);
  }
}

/** The word that refers to a cell of this hash, or 0 if it is no linked record. */
export function linkFrom(memory: Memory, groupWord: number, hash: number, ref: number): number {
  let word = groupWord + chainOf(hash);
  while (true) {
    const seen = memory.get(word);
    if (seen === ref) return word;
    if (seen === 0) return 0;
    word = nextWord(seen);
  }
}
