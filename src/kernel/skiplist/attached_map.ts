import { checkOptions } from "../../base/errors/arguments.ts";
import {
  createRegion,
  type Handle,
  LINE_WORDS,
  openRegion,
  type Region,
} from "../../base/memory/region.ts";
import { byteOf } from "../../base/memory/references.ts";
import { Attachment } from "../record/attachment.ts";
import {
  ATTACH_OPTIONS,
  type AttachOptions,
  CREATE_OPTIONS,
  type CreateOptions,
  type Needs,
  planSettings,
  type Settings,
} from "../record/options.ts";
import type { Widths } from "./tree/nodes.ts";
import { KeyOperations } from "./key_operations.ts";
import { RangeOperations } from "./ranges/range_operations.ts";
import { ANCHOR_WORDS } from "./tree/search.ts";
import { Tree } from "./tree/tree.ts";

const KIND = "SkipListMap";
const LEAF_ENTRIES = 64;
const FANOUT = 64;
const NEAREST_TRIES = 8;

interface TreeSettings extends Widths {
  /** How many attempts a search for a nearest key makes before it latches. */
  readonly nearestTries: number;
}

type MapSettings = Settings & TreeSettings;

/** The sizes that users do not choose. */
export type Tuning =
  & Partial<TreeSettings>
  & Pick<Needs, "slotCount" | "blockBytes" | "minCapacityBytes">;

/** One attachment to a map, with its parts in reach: what `SkipListMap` is the public face of. */
export class AttachedMap<K, V> {
  readonly handle: Handle<typeof KIND>;
  readonly attachment: Attachment<K, V>;
  readonly tree: Tree;
  readonly keyOperations: KeyOperations<K, V>;
  readonly rangeOperations: RangeOperations<K, V>;

  private constructor(region: Region<typeof KIND, MapSettings>, options: AttachOptions<K, V>) {
    this.handle = region.handle;
    const structure = { ownWords: ANCHOR_WORDS };
    this.attachment = new Attachment(region.memory, region.settings, structure, options);
    this.tree = new Tree(this.attachment, region.settings);
    this.keyOperations = new KeyOperations(this.attachment, this.tree);
    this.rangeOperations = new RangeOperations(
      this.attachment,
      this.tree,
      this.keyOperations,
      region.settings.nearestTries,
    );
  }

  static create<K, V>(options: CreateOptions<K, V>, tuning: Tuning = {}): AttachedMap<K, V> {
    checkOptions("The options of create", options, CREATE_OPTIONS);
    const { leafEntries = LEAF_ENTRIES, fanout = FANOUT, nearestTries = NEAREST_TRIES } = tuning;
    const plan = planSettings(options, { ...tuning, ownWords: ANCHOR_WORDS });
    const settings = { ...plan, leafEntries, fanout, nearestTries };
    const region = createRegion(KIND, plan.capacityBytes, settings, options.shared);
    const core = new AttachedMap(region, options);
    core.tree.format();
    return core;
  }

  static attach<K, V>(
    handle: Handle<typeof KIND>,
    options: AttachOptions<K, V>,
  ): AttachedMap<K, V> {
    const region = openRegion<typeof KIND, MapSettings>(KIND, handle);
    checkOptions("The options of attach", options, ATTACH_OPTIONS);
    return new AttachedMap(region, options);
  }

  /**
   * Empties the map at once, by forgetting all that it holds, and ends every attachment to it. No
   * operation may be running in any worker, and the map must not be in debug mode.
   */
  reset(): void {
    const { memory, cells } = this.attachment;
    const headerBytes = 4 * LINE_WORDS;
    memory.fill(headerBytes, byteOf(cells.heaps.reserveUnit) - headerBytes, 0);
    this.tree.format();
  }
}
