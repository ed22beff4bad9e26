// The options that the map and the cache share, and the settings that they become.
import { type Geometry, planGeometry } from "../allocator/heap/geometry.ts";
import { codecs, codersOf, type Signature } from "../../base/codec/codecs.ts";
import type { Codec } from "../../base/codec/coder.ts";
import { checkFlag, checkInteger } from "../../base/errors/arguments.ts";
import { RECOVERY_OPTIONS, type RecoveryOptions } from "../../base/owners/owner.ts";
import { LINE_WORDS, MAX_CAPACITY_BYTES } from "../../base/memory/region.ts";
import { Slots } from "../../base/owners/slots.ts";

const DEFAULT_CAPACITY_BYTES = 256 * 2 ** 20;
const MIN_CAPACITY_BYTES = 2 ** 20;
/** Slots take 576 bytes each, which a small structure would feel. */
const MANY_SLOTS_FROM_BYTES = 16 * 2 ** 20;
const FEW_SLOTS = 136;
const MANY_SLOTS = 254;

/**
 * The options of `attach`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type AttachOptions, SkipListMap } from "@coppice/kernel";
 *
 * const options: AttachOptions<string, unknown> = { owner: "reader" };
 * assert.equal(SkipListMap.attach(SkipListMap.create().handle, options).owner, "reader");
 * ```
 */
export interface AttachOptions<K, V> extends RecoveryOptions<K> {
  /** The codec of the keys: `codecs.string` by default. `attach` needs only a custom one again. */
  keys?: Codec<K>;
  /** The codec of the values: `codecs.json` by default. `attach` needs only a custom one again. */
  values?: Codec<V>;
  /**
   * True to give each byte array that this attachment returns an `ArrayBuffer` of its own, which
   * can be transferred or put in a byte stream. By default, small ones share one, which is faster.
   */
  ownBuffers?: boolean;
}

/**
 * The options of `create`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, type CreateOptions, SkipListMap } from "@coppice/kernel";
 *
 * const options: CreateOptions<string, number> = { capacity: 2 ** 20, values: codecs.number };
 * assert.deepEqual(SkipListMap.create(options).stats().capacityBytes, 2 ** 20);
 * ```
 */
export interface CreateOptions<K, V> extends AttachOptions<K, V> {
  /** All the bytes that it may ever use, from 1 MiB to 16 GiB. 256 MiB by default. */
  capacity?: number;
  /** False for a plain `ArrayBuffer`. By default, true wherever memory can be shared. */
  shared?: boolean;
  /** Fills fresh and freed memory with markers and checks them, and checks JSON values in depth. */
  debug?: boolean;
}

export const ATTACH_OPTIONS = ["keys", "values", "ownBuffers", ...RECOVERY_OPTIONS] as const;
export const CREATE_OPTIONS = ["capacity", "shared", "debug", ...ATTACH_OPTIONS] as const;

/** What a handle carries, so that every attachment lays the region out alike. */
export interface Settings {
  readonly capacityBytes: number;
  readonly slotCount: number;
  readonly slotExtraWords: number;
  readonly recordExtraWords: number;
  readonly geometry: Geometry;
  readonly keys: Signature;
  readonly values: Signature;
}

/** What a structure needs of its region. Tests shrink the last three, to reach every case soon. */
export interface Needs {
  /** Taken from the layout for the structure itself, in whole cache lines. */
  readonly ownWords: number;
  readonly slotExtraWords?: number;
  readonly recordExtraWords?: number;
  readonly slotCount?: number;
  readonly blockBytes?: number;
  readonly minCapacityBytes?: number;
}

export function checkCapacity(
  capacity: unknown = DEFAULT_CAPACITY_BYTES,
  minBytes = MIN_CAPACITY_BYTES,
): number {
  return checkInteger("capacity", capacity, minBytes, MAX_CAPACITY_BYTES);
}

export function planSettings<K, V>(options: CreateOptions<K, V>, needs: Needs): Settings {
  const capacityBytes = checkCapacity(options.capacity, needs.minCapacityBytes);
  const { keys = codecs.string, values = codecs.json } = options;
  const { slotExtraWords = 0, recordExtraWords = 0 } = needs;
  const { slotCount = capacityBytes < MANY_SLOTS_FROM_BYTES ? FEW_SLOTS : MANY_SLOTS } = needs;
  // A line each for the region's header and the header locks.
  const fixedWords = 2 * LINE_WORDS + Slots.words(slotCount, slotExtraWords) + needs.ownWords;
  const debug = checkFlag("debug", options.debug) ?? false;
  return {
    capacityBytes,
    slotCount,
    slotExtraWords,
    recordExtraWords,
    geometry: planGeometry(capacityBytes - 4 * fixedWords, debug, needs.blockBytes),
    keys: codersOf<unknown>("keys", keys).signature,
    values: codersOf<unknown>("values", values).signature,
  };
}
