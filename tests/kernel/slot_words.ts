// What the traces of every structure need to know of the table of slots (src/base/owners/slots.ts).
import type { Memory } from "../../src/base/memory/memory.ts";
import { LINE_WORDS } from "../../src/base/memory/region.ts";
import * as slot from "../../src/base/owners/slots.ts";
import type { Access, Trace } from "../harness/mod.ts";

/** Each part of a slot, by its first word. `claim` also covers the life and the name. */
const PARTS = [
  ["epoch", slot.EPOCH],
  ["pins", slot.PINS],
  ["latches", slot.LATCHES],
  ["fresh", slot.FRESH],
  ["limbo", slot.LIMBO],
  ["held", slot.HELD],
  ["tally", slot.TALLY],
  ["journal", slot.JOURNAL],
  ["claim", slot.LIFE],
  ["extra", slot.EXTRA],
] as const;

export interface SlotWord {
  /** 0 for the count of slots that have been used. */
  slot: number;
  part: typeof PARTS[number][0] | "used";
  /** Which word of its part it is. */
  index: number;
}

export class SlotWords {
  /** The latch in each entry of the slots' lists, by the entry's word. */
  readonly #listed = new Map<number, number>();

  constructor(readonly memory: Memory, readonly slots: slot.Slots) {}

  locate(word: number): SlotWord | undefined {
    const first = this.slots.base(1), length = this.slots.base(2) - first;
    if (word === first - LINE_WORDS) return { slot: 0, part: "used", index: 0 };
    if (word < first || word >= first + length * this.slots.count) return undefined;
    const offset = (word - first) % length;
    const [part, start] = PARTS.findLast(([, start]) => start <= offset)!;
    return { slot: 1 + Math.floor((word - first) / length), part, index: offset - start };
  }

  /** The word at an offset of slots.ts, such as `PINS`. */
  load(number: number, offset: number): number {
    return this.memory.load(this.slots.base(number) + offset);
  }

  /** The entries of a slot's undo journal. */
  journal(number: number): [word: number, value: number][] {
    const at = (index: number) => this.load(number, slot.JOURNAL + index);
    return Array.from({ length: at(0) }, (_, i) => [at(1 + 2 * i), at(2 + 2 * i)]);
  }

  /** The latches that a slot has listed, and holds. */
  latches(number: number): number[] {
    return Array.from({ length: slot.MAX_LATCHES }, (_, i) => this.load(number, slot.LATCHES + i))
      .filter((word) => word !== 0 && this.memory.load(word) === number);
  }

  /**
   * Whether an access is one of the bookkeeping that every structure shares: of the region's
   * header, of claims, which spec/recovery covers, of the list of latches, or of a journal. It
   * refuses one that takes a latch off the list while that is still held.
   */
  isBookkeeping(trace: Trace, access: Access): boolean {
    const { kind, word, args } = access, place = this.locate(word);
    if (place?.part === "claim" || place?.part === "used") return true;
    if (word < LINE_WORDS) return kind === "load";
    if (kind !== "get" && kind !== "set") return false;
    if (place?.part === "latches" && kind === "set") {
      const old = this.#listed.get(word);
      if (old && this.memory.load(old) === place.slot) trace.refuse(access, "its latch is held");
      this.#listed.set(word, args[1] as number);
    }
    return place?.part === "latches" || place?.part === "journal";
  }

  /**
   * What an access to a latch does for the owner of slot `number`. It `waits` if it finds the latch
   * busy or only looks, and has `missed` if a spin or a wait ends in vain. A latch that is taken
   * without being listed for recovery is refused.
   */
  onLatch(trace: Trace, access: Access, number: number): "took" | "freed" | "missed" | "waits" {
    const { kind, word, args, result } = access;
    if (kind === "load") return "waits";
    if (kind === "poll") return result ? "waits" : "missed";
    if (kind === "swap" && args[1] === 0 && args[2] === number) {
      if (!result) return "waits";
      if (!this.latches(number).includes(word)) trace.refuse(access, "the latch is not listed");
      return "took";
    }
    if (kind === "swap" && args[1] === number && args[2] === 0) return result ? "freed" : "waits";
    return trace.refuse(access);
  }
}
