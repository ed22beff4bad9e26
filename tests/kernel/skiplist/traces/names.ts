// Gives the cells of a map the names that they have in the spec, and reads them in its terms.
import { wordOf } from "../../../../src/base/memory/references.ts";
import { headerWord, unitsOf } from "../../../../src/kernel/allocator/heap/cell_format.ts";
import * as headers from "../../../../src/kernel/header-lock/header.ts";
import * as layout from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import type { Facts } from "../../../harness/mod.ts";
import { keyOf, type NumberMap } from "./calls.ts";

export const RETIRED = -1;
/** In a record of a one-byte key: where its value starts, and a counter's count. */
const VALUE_WORD = 4;
const COUNT_WORD = 6;
const RECORDS_PER_WORKER = 1000;

/** One life of some memory. It has no name until a journal is armed to link it. A separator has none. */
export interface Cell {
  readonly ref: number;
  kind: "unnamed" | "leaf" | "inner" | "record";
  name: number;
  isRetired: boolean;
  /** What each slot of a node refers to. */
  readonly children: (Cell | undefined)[];
}

export type Role = "latch" | "counts" | "ref" | "tag" | "header" | "count" | "value" | "fixed";

/** What a word is. Slots count from 1, as in the spec. */
export interface Place {
  readonly cell: Cell;
  readonly role: Role;
  readonly slot: number;
}

export class Names {
  readonly anchor: Cell = { ref: 0, kind: "inner", name: 1, isRetired: false, children: [] };
  /** The spec's worker for each slot of the map. */
  readonly workers = new Map<number, number>();
  readonly #core;
  readonly #memory;
  readonly #places = new Map<number, Place>();
  readonly #recordCounts = new Map<number, number>();
  #nodeCount = 1;

  /** The map is empty. */
  constructor(map: NumberMap) {
    this.#core = coreOf(map);
    this.#memory = this.#core.attachment.memory;
    const { anchorWord, rootWord } = this.#core.tree.search;
    this.#places.set(anchorWord, { cell: this.anchor, role: "latch", slot: 0 });
    this.#places.set(rootWord, { cell: this.anchor, role: "ref", slot: 1 });
    const root = this.allocated(this.#memory.load(rootWord));
    this.nameNodes(root);
    this.anchor.children.push(root);
  }

  placeOf(word: number): Place | undefined {
    return this.#places.get(word);
  }

  cellAt(ref: number): Cell | undefined {
    return this.#places.get(wordOf(ref))?.cell;
  }

  /** Begins a cell's life, and so ends that of whatever lay there. */
  allocated(ref: number): Cell {
    const cell: Cell = { ref, kind: "unnamed", name: 0, isRetired: false, children: [] };
    const end = headerWord(ref + unitsOf(this.#memory.load(headerWord(ref))));
    for (let word = wordOf(ref); word < end; word++) this.#place(word, cell, "fixed");
    return cell;
  }

  nameRecord(cell: Cell, worker: number): void {
    const count = (this.#recordCounts.get(worker) ?? 0) + 1;
    this.#recordCounts.set(worker, count);
    cell.kind = "record";
    cell.name = RECORDS_PER_WORKER * worker + count;
    const word = wordOf(cell.ref);
    this.#place(word, cell, "header");
    if (this.#isCounter(cell)) return this.#place(word + COUNT_WORD, cell, "count");
    this.#place(word + VALUE_WORD, cell, "value");
    this.#place(word + VALUE_WORD + 1, cell, "value");
  }

  /** Names the new nodes under one, children first, as the spec builds them. Returns them. */
  nameNodes(cell: Cell): Cell[] {
    if (cell.kind !== "unnamed") return [];
    const { nodes } = this.#core.tree;
    const { ref } = cell;
    const isLeaf = layout.levelOf(nodes.shape(ref)) === layout.LEAF;
    cell.kind = isLeaf ? "leaf" : "inner";
    this.#place(layout.latchWord(ref), cell, "latch");
    if (isLeaf) this.#place(layout.countsWord(ref), cell, "counts");
    for (let i = 0; i < (isLeaf ? nodes.leafEntries : nodes.fanout); i++) {
      this.#place(this.refWord(cell, i + 1), cell, "ref", i + 1);
      if (isLeaf) this.#place(layout.tagWord(ref, i), cell, "tag", i + 1);
    }
    for (let slot = 1; slot <= this.width(cell); slot++) this.readChild(cell, slot);
    const named = isLeaf ? [] : cell.children.flatMap((child) => this.nameNodes(child!));
    cell.name = ++this.#nodeCount;
    return [...named, cell];
  }

  /** Notes what a slot of a node refers to now. */
  readChild(node: Cell, slot: number): Cell | undefined {
    return node.children[slot - 1] = this.cellAt(this.#memory.load(this.refWord(node, slot)));
  }

  refWord(node: Cell, slot: number): number {
    const { nodes, search } = this.#core.tree;
    if (node === this.anchor) return search.rootWord;
    if (node.kind === "leaf") return layout.recordWord(node.ref, slot - 1);
    return nodes.childWord(node.ref, slot - 1);
  }

  width(node: Cell): number {
    if (node === this.anchor) return 1;
    if (node.kind === "inner") return layout.widthOf(this.#core.tree.nodes.shape(node.ref));
    return layout.entriesOf(this.#memory.load(layout.countsWord(node.ref)));
  }

  /** The key of a leaf's entry, by its tag. */
  keyAt(leaf: Cell, slot: number): number {
    return keyOf((this.#memory.load(layout.tagWord(leaf.ref, slot - 1)) ^ layout.HEAD_SIGN) >>> 24);
  }

  /** The record that is linked for a key. */
  recordOf(key: number, node = this.anchor): Cell | undefined {
    const isLeaf = node.kind === "leaf";
    return node.children.slice(0, this.width(node))
      .map((child, i) => {
        if (!isLeaf) return this.recordOf(key, child);
        return this.keyAt(node, i + 1) === key ? child : undefined;
      })
      .find((record) => record !== undefined);
  }

  /** The worker that has a latch or a header, 0, or `RETIRED`. */
  holder(cell: Cell): number {
    const word = cell === this.anchor ? this.#core.tree.search.anchorWord : wordOf(cell.ref);
    const value = this.#memory.load(word);
    if (value < 0) return RETIRED;
    const slot = headers.holderOf(value);
    return slot === 0 ? 0 : this.workers.get(slot)!;
  }

  /** A cell's latch or header. */
  lockOf(cell: Cell): Facts {
    const holder = this.holder(cell);
    if (cell.kind !== "record") return { [`nodes[${cell.name}].latch`]: holder };
    const header = this.#memory.load(wordOf(cell.ref));
    const version = (header & headers.VERSION_MASK) / headers.VERSION_STEP;
    const isOpen = (header & headers.WRITER) !== 0;
    return { [`Shown(${cell.name})`]: holder === RETIRED ? [RETIRED] : [holder, +isOpen, version] };
  }

  /** A record's value, or all of a node. */
  contentOf(cell: Cell): Facts {
    if (cell.kind === "record") return { [`Content(${cell.name})`]: this.#value(cell) };
    const isLeaf = cell.kind === "leaf";
    const slots = Array.from({ length: this.width(cell) }, (_, i) => i + 1);
    const keys = isLeaf
      ? slots.map((slot) => this.keyAt(cell, slot))
      : slots.slice(1).map((slot) =>
        this.#key(this.#core.tree.nodes.separator(cell.ref, slot - 2))
      );
    const refs = slots.map((slot) => this.readChild(cell, slot)?.name ?? 0);
    return { [`nodes[${cell.name}]`]: { isLeaf, latch: this.holder(cell), keys, refs } };
  }

  /** All that is linked under a cell. */
  treeOf(cell = this.anchor): Facts {
    const own = { ...this.lockOf(cell), ...this.contentOf(cell) };
    return Object.assign(own, ...cell.children.map((child) => child && this.treeOf(child)));
  }

  #value(record: Cell): number[] {
    const word = wordOf(record.ref);
    const bytes = this.#memory.reading(4 * (word + VALUE_WORD), 8);
    if (!this.#isCounter(record)) return [bytes.getFloat64(4 * (word + VALUE_WORD)), 0, 0];
    const count = this.#memory.load(word + COUNT_WORD);
    return [bytes.getFloat64(4 * (word + VALUE_WORD), true) + (count >> 1), 1, count & 1];
  }

  #isCounter({ ref }: Cell): boolean {
    return this.#core.attachment.records.counters.isCounter(ref);
  }

  #key(ref: number): number {
    const start = this.#core.attachment.keys.start(ref);
    return keyOf(this.#memory.reading(start, 1).getUint8(start));
  }

  #place(word: number, cell: Cell, role: Role, slot = 0): void {
    this.#places.set(word, { cell, role, slot });
  }
}
