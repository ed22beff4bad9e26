// The state of spec/skiplist, and the code's tree in its terms, for the replay of its behaviours.
import { codecs } from "../../../../mod.ts";
import { Scratch } from "../../../../src/base/memory/scratch.ts";
import { HOLDER_MASK } from "../../../../src/base/owners/slots.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import { levelOf, recordWord } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { refsOf } from "../inspect.ts";
import { tinyMap } from "../tiny.ts";
import { keyOf, letterOf, type NumberMap, type Operation } from "../traces/calls.ts";

export type Entry = { key: number; value: number };

export interface Locals {
  pc: string;
  key: number;
  path: number[];
  slots: number[];
  slot: number;
  record: number;
  wants: number[];
  at: number;
  pair: number[];
  sizes: number[];
  run: { slot: number; key: number; record: number }[];
  isTrusted: boolean;
  visited: { leaf: number }[];
  result: Entry[];
}

/** The variables of SkipList.tla. Its workers, nodes and slots count from 1. */
export interface State {
  nodes: { isLeaf: boolean; latch: number; keys: number[]; refs: number[] }[];
  header: Record<number, number>;
  records: Record<
    number,
    { value: number; version: number; isCounter: boolean; isSealed: boolean }
  >;
  size: number;
  last: { leaf: number }[];
  call: { result: Entry[] }[];
  journal: { node: number; slot: number; tally: number }[];
  todo: (Operation & { done: number })[][];
  me: Locals[];
}

export const ANCHOR = 1;
const RETIRED = -1;
/** What makes each tree of Models.tla, by its number of nodes and its root's separators. A capital is deleted. */
const PASTS: Record<string, string> = {
  "2 ": "",
  "2 20": "b",
  "2 20,40": "bd",
  "4 40": "bdf",
  "5 40,60": "adfhb",
  "7 60": "abfhiIHh",
};

/** The code's tree, in the spec's terms. It learns the place of each node and record once linked. */
export class Mirror {
  readonly map: NumberMap;
  readonly #nodeRefs = new Map<number, number>();
  readonly #recordRefs = new Map<number, number>();

  constructor({ nodes, records }: State) {
    const options = { values: codecs.number, capacity: 36 * 1024, debug: true, owner: "driver" };
    const map = this.map = tinyMap(options, { leafEntries: 2, fanout: 3, slotCount: 4 });
    for (const letter of PASTS[`${nodes.length} ${nodes[1].keys}`]) {
      if (letter < "a") map.delete(letter.toLowerCase());
      else map.set(letter, keyOf(letter.charCodeAt(0)));
    }
    for (const [key, { isCounter }] of Object.entries(records)) {
      if (isCounter) map.increment(letterOf(Number(key)), 0);
    }
  }

  latchWord(node: number): number {
    return node === ANCHOR
      ? coreOf(this.map).tree.search.anchorWord
      : 2 * this.#nodeRefs.get(node)!;
  }

  headerWord(record: number): number {
    return 2 * this.#recordRefs.get(record)!;
  }

  refWord({ nodes }: State, node: number, slot: number): number {
    const { tree } = coreOf(this.map), ref = this.#nodeRefs.get(node)!;
    if (node === ANCHOR) return tree.search.rootWord;
    return nodes[node - 1].isLeaf ? recordWord(ref, slot - 1) : tree.nodes.childWord(ref, slot - 1);
  }

  /** The worker that holds a latch or a header. The driver has the first slot. */
  holder(word: number): number {
    const value = coreOf(this.map).attachment.memory.load(word);
    return value < 0 ? RETIRED : Math.max((value & HOLDER_MASK) - 1, 0);
  }

  observe(state: State): unknown {
    const root = coreOf(this.map).attachment.memory.load(this.refWord(state, ANCHOR, 1));
    const refs = [this.#node(state, state.nodes[0].refs[0], root)];
    return { latch: this.holder(this.latchWord(ANCHOR)), keys: [], refs };
  }

  #node(state: State, id: number | undefined, ref: number): unknown {
    const { nodes } = coreOf(this.map).tree, refs = refsOf(this.map, ref);
    const latch = this.holder(2 * ref);
    if (id !== undefined) this.#nodeRefs.set(id, ref);
    const ids = id === undefined ? undefined : state.nodes[id - 1]?.refs;
    if (levelOf(nodes.shape(ref)) === 0) {
      return { latch, refs: refs.map((record, i) => this.#record(ids?.[i], record)) };
    }
    return {
      latch,
      keys: refs.slice(1).map((_, i) => this.#key(nodes.separator(ref, i))),
      refs: refs.map((child, i) => this.#node(state, ids?.[i], child)),
    };
  }

  #record(id: number | undefined, ref: number): unknown {
    if (ref === 0) return 0;
    if (id !== undefined) this.#recordRefs.set(id, ref);
    const { records } = coreOf(this.map).attachment;
    const bytes = records.copyValue(ref);
    return {
      key: this.#key(ref),
      value: new DataView(bytes.buffer, bytes.byteOffset).getFloat64(0),
      isCounter: records.counters.isCounter(ref),
      header: this.holder(2 * ref),
    };
  }

  #key(ref: number): number {
    const key = new Scratch();
    coreOf(this.map).attachment.keys.copy(ref, key);
    return keyOf(key.bytes[0]);
  }
}

export function treeOf(state: State, id: number): unknown {
  const { isLeaf, latch, keys, refs } = state.nodes[id - 1];
  if (!isLeaf) return { latch, keys, refs: refs.map((child) => treeOf(state, child)) };
  return {
    latch,
    refs: refs.map((record, i) => {
      if (record === 0) return 0;
      const { value, isCounter } = state.records[record];
      return { key: keys[i], value, isCounter, header: state.header[record] };
    }),
  };
}
