import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Cells } from "../../allocator/cells.ts";
import { NODE } from "../../allocator/heap/striped_heaps.ts";
import type { Encoded, Records } from "../../record/records.ts";
import { MemoryPressure } from "../eviction/memory_pressure.ts";
import { NOTHING_INCOMING } from "../eviction/policy.ts";
import { UNIT_BYTES } from "../layout.ts";
import type { Leases } from "../leases/leases.ts";
import type { LinkedEntries } from "./linked_entries.ts";

/** A value of up to half a block is chained only after this many rounds of making room. */
const WHOLE_ROUNDS = 12;
const WHOLE_ROUNDS_IF_LARGE = 1;

/** Allocates for a writer, outside the latch: its record, and any segment that the table wants. */
export class RecordMaker {
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #entries: LinkedEntries;
  readonly #pressure: MemoryPressure;

  constructor(cells: Cells, records: Records, entries: LinkedEntries, leases: Leases) {
    this.#cells = cells;
    this.#records = records;
    this.#entries = entries;
    this.#pressure = new MemoryPressure(cells, records, entries, leases);
  }

  /** A fresh record, or 0. It would take `units` in one piece. */
  create(key: Scratch, value: Encoded, units: number): number {
    if (this.#entries.table.wantsSegment()) this.#addSegment();
    this.#pressure.recordUnits = units;
    const isLarge = 2 * units > this.#cells.heaps.geometry.blockUnits;
    // So that nothing is evicted for a value that the limit will refuse.
    if (isLarge && units > this.#maxUnits()) return 0;
    const wholeRounds = isLarge ? WHOLE_ROUNDS_IF_LARGE : WHOLE_ROUNDS;
    return this.#records.create(key, value, this.#pressure.makeRoom, wholeRounds);
  }

  #maxUnits(): number {
    this.#entries.lock();
    const units = this.#entries.limits.maxUnits;
    this.#entries.unlock();
    return units;
  }

  /** Brings the table the segment that it has asked for. If there is no room, it asks again. */
  #addSegment(): void {
    const entries = this.#entries;
    const { table, queues, limits } = entries;
    const segment = this.#allocateSegment();
    if (segment !== 0) table.clearSegment(segment);
    entries.lock();
    table.stopAskingForSegment();
    while (segment !== 0 && table.isAtSegmentEnd && table.isCrowded(queues.records)) {
      if (queues.entryUnits + table.units(table.groupCount + 1) <= limits.maxUnits) {
        entries.resizer.grow(segment);
        break;
      }
      const hasShed = entries.evictor.shed(NOTHING_INCOMING);
      if (!hasShed) break;
    }
    entries.unlock();
    this.#cells.discardFresh();
  }

  /** A fresh cell, or 0. */
  #allocateSegment(): number {
    const { segmentBytes } = this.#entries.table;
    this.#pressure.recordUnits = Math.floor(segmentBytes / UNIT_BYTES);
    for (let round = 0;; round++) {
      const segment = this.#cells.allocate(NODE, segmentBytes);
      if (segment !== 0) return segment;
      if (!this.#pressure.makeRoom(round, segmentBytes)) return 0;
    }
  }
}
