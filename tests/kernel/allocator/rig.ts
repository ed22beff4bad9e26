// `Cells` on a tiny region, with a few words that stand for a structure's links.
import { Audit } from "../../../src/kernel/allocator/audit.ts";
import { Cells } from "../../../src/kernel/allocator/cells.ts";
import { bookkeepingWords, type Geometry } from "../../../src/kernel/allocator/heap/geometry.ts";
import { RECORD } from "../../../src/kernel/allocator/heap/striped_heaps.ts";
import { checkInvariant } from "../../../src/base/errors/errors.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { Owner } from "../../../src/base/owners/owner.ts";
import { Layout, LINE_WORDS } from "../../../src/base/memory/region.ts";
import { Slots } from "../../../src/base/owners/slots.ts";

export const LINKS = 8;
const SLOTS = 6;
const TINY: Geometry = {
  blockCount: 3,
  blockUnits: 24,
  reserveUnits: 0,
  stripes: 1,
  quickListUnits: 12,
  debug: false,
};

/** Returns a function that attaches to a new region. */
export function rig(changes: Partial<Geometry> = {}): (name: string) => Rig {
  const geometry = { ...TINY, ...changes }, { blockCount, blockUnits, stripes } = geometry;
  if (geometry.debug) geometry.quickListUnits = 0;
  const words = 2 * LINE_WORDS + Slots.words(SLOTS) + bookkeepingWords(blockCount, stripes);
  const units = geometry.reserveUnits + blockCount * blockUnits;
  const memory = new Memory(new SharedArrayBuffer(4 * words + 8 * units));
  return (name) => new Rig(memory, geometry, name);
}

/**
 * The least structure that uses an allocator as the map does. A value is a cell, or a chain of
 * them, with a stamp in each word, so that a reader notices if it has been reused.
 */
export class Rig {
  readonly memory: Memory;
  readonly owner: Owner;
  readonly cells: Cells;
  /** Each link is followed by its latch. */
  readonly linkWord: number;

  constructor(memory: Memory, geometry: Geometry, name: string) {
    const layout = new Layout(), slots = new Slots(memory, layout, SLOTS);
    this.memory = memory;
    this.linkWord = layout.take(2 * LINKS);
    this.owner = new Owner(memory, slots, { owner: name });
    this.cells = new Cells(this.owner, layout, geometry);
  }

  /** Links a new value of `words` words, 1 or more, and of more `pieces`. False if there is no room. */
  put(link: number, stamp: number, words: number, pieces = 0): boolean {
    return this.#operate(() => {
      const { cells, memory } = this, payloadBytes = 8 + 4 * (words + (pieces > 0 ? 1 : 0));
      const ref = this.#retry(() =>
        pieces > 0 ? cells.allocateChainHead(payloadBytes) : cells.allocate(RECORD, payloadBytes)
      );
      if (ref === 0) return false;
      memory.set(2 * ref, 0);
      memory.set(2 * ref + 1, words);
      memory.fill(8 * ref + 8, 4 * words, stamp);
      // A chained cell's last word is at an even offset.
      for (let i = 0, word = 2 * ref + (words + 3 & ~1); i < pieces; i++) {
        const piece = this.#retry(() => cells.allocatePiece(12, word));
        if (piece === 0) return false;
        word = 2 * piece + 2;
      }
      this.exchange(link, ref);
      return true;
    });
  }

  delete(link: number): void {
    this.#operate(() => this.exchange(link, 0));
  }

  exchange(link: number, fresh: number): void {
    const { cells, owner: { latches, journal } } = this, word = this.linkWord + 2 * link;
    latches.acquire(word + 1);
    const old = this.memory.get(word);
    journal.stageAtomic(word, fresh);
    if (fresh !== 0) cells.stagePublished(1);
    if (old !== 0) cells.stageRetired(old, 0);
    cells.commit();
    latches.release();
  }

  /** Deletes links that have values, in one series of commits. */
  deleteSeries(links: number[]): void {
    const { cells, owner: { latches, journal } } = this;
    const words = links.map((link) => this.linkWord + 2 * link);
    for (const word of words) latches.acquire(word + 1);
    for (const word of words) {
      journal.stageAtomic(word, 0);
      cells.stageRetired(this.memory.get(word), 0);
      cells.commitAndContinue();
    }
    cells.commit();
    latches.releaseAll();
  }

  /** Deletes links as a mass removal does. The next `collect` sweeps. */
  deleteInBulk(links: number[]): void {
    for (const link of links) {
      this.exchange(link, 0);
      // Or else cells this small would wait for more.
      this.cells.deallocator.isInBulk = true;
      for (let i = 0; i < 2; i++) {
        this.cells.limbo.collect(this.owner.slot);
        this.cells.epochs.pass("give up");
      }
    }
  }

  /** A link's stamp, or 0. It is read inside an epoch, or under one of the two kinds of pin. */
  read(link: number, how: "epoch" | "pin" | "validate"): number {
    const { memory, cells: { epochs, pins } } = this, word = this.linkWord + 2 * link;
    if (how !== "validate") epochs.enter();
    let ref = memory.load(word);
    if (how !== "epoch" && ref !== 0) pins.push(ref);
    if (how === "pin") epochs.leave();
    for (let now; how === "validate" && ref !== 0 && (now = memory.load(word)) !== ref; ref = now) {
      pins.replaceTop(now);
    }
    const stamp = ref === 0 ? 0 : this.stampOf(ref);
    // An atomic access, at which a schedule can hold the reader.
    memory.load(word);
    checkInvariant(ref === 0 || this.stampOf(ref) === stamp, "A cell was reused under a reader");
    if (how === "epoch") epochs.leave();
    else if (pins.depth > 0) pins.pop();
    return stamp;
  }

  stampOf(ref: number): number {
    const words = this.memory.get(2 * ref + 1), stamp = this.memory.get(2 * ref + 2) & 0xff;
    const isWhole = words > 0 && words < 1000 &&
      this.memory.findOther(8 * ref + 8, 4 * words, stamp) < 0;
    checkInvariant(isWhole, "A cell was reused under a reader, or overlaps another", ref);
    return stamp;
  }

  recover(name: string): void {
    this.#operate(() => this.owner.recover(name, (slot) => this.cells.recover(slot)));
  }

  /** Accounts for every cell, and returns each link's stamp. */
  audit(): number[] {
    const audit = new Audit(this.cells);
    const stamps = Array.from({ length: LINKS }, (_, link) => {
      const ref = this.memory.load(this.linkWord + 2 * link);
      audit.checkUnlatched(this.linkWord + 2 * link + 1);
      if (ref === 0) return 0;
      audit.reach(ref);
      return this.stampOf(ref);
    });
    audit.finish();
    return stamps;
  }

  /** Deletes everything, and checks that all the memory comes back, as whole blocks. */
  checkAllComesBack(): void {
    const { heaps } = this.cells;
    for (let link = 0; link < LINKS; link++) {
      if (this.memory.load(this.linkWord + 2 * link) !== 0) this.delete(link);
    }
    this.cells.collectAll();
    checkInvariant(heaps.usedBytes() === 0, "Some memory never came back");
    for (let i = 0; i < heaps.geometry.blockCount; i++) {
      checkInvariant(this.put(i, 1, (heaps.maxPayloadBytes - 8) / 4), "A block is not whole");
    }
    this.audit();
  }

  #retry(allocate: () => number): number {
    for (let round = 0;; round++) {
      const ref = allocate();
      if (ref !== 0 || !this.cells.reclaim(round)) return ref;
    }
  }

  #operate<R>(body: () => R): R {
    try {
      return body();
    } finally {
      if (this.cells.isBusy) this.cells.abandon();
      if (this.cells.isCollectionDue) this.cells.collect();
    }
  }
}
