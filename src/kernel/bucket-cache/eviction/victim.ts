import type { Memory } from "../../../base/memory/memory.ts";
import type { Records } from "../../record/records.ts";
import { hashWord, stateWord } from "../entries/entry.ts";
import { linkFrom } from "../index/chains.ts";
import type { HashTable } from "../index/hash_table.ts";

/** All that an eviction needs to know of a record, read once. It holds until the next commit. */
export class Victim {
  ref = 0;
  state = 0;
  hash = 0;
  units = 0;
  groupWord = 0;
  /** The word that refers to it. */
  linkWord = 0;
  readonly #memory: Memory;
  readonly #records: Records;
  readonly #table: HashTable;

  constructor(memory: Memory, records: Records, table: HashTable) {
    this.#memory = memory;
    this.#records = records;
    this.#table = table;
  }

  read(ref: number): void {
    const memory = this.#memory;
    const hash = memory.get(hashWord(ref));
    const groupWord = this.#table.groupWordOf(hash);
    this.ref = ref;
    this.hash = hash;
    this.groupWord = groupWord;
    this.linkWord = linkFrom(memory, groupWord, hash, ref);
    this.units = this.#records.units(ref);
    this.state = memory.load(stateWord(ref));
  }
}
