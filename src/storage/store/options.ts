import { codecs, codersOf, resolveCodec } from "../../base/codec/codecs.ts";
import type { Codec } from "../../base/codec/coder.ts";
import { MAX_VALUE_BYTES } from "../hfile/write/builder.ts";
import { checkCompression, type Compression } from "../hfile/format/compression.ts";
import { checkFlag, checkInteger, checkOptions } from "../../base/errors/arguments.ts";
import type { Advice } from "../../base/errors/extra_arguments.ts";
import { checkOwnerOptions, DEFAULT_LOCK_TIMEOUT_MS } from "../../base/owners/owner.ts";
import { MAX_CAPACITY_BYTES } from "../../base/memory/region.ts";
import { Slab } from "../../base/memory/slab.ts";
import { ATTACH_OPTIONS, type AttachOptions } from "../../kernel/record/options.ts";
import type { Manifest } from "./files/manifest.ts";

const MIB = 2 ** 20;
const DAY_MS = 86_400_000;
const OPTIONS = [
  "memstoreBytes",
  "cacheBytes",
  "flushIntervalMs",
  "compression",
  "background",
  "diskTimeoutMs",
  "debug",
  ...ATTACH_OPTIONS,
];

/** For the options that other libraries take. */
export const ADVICE: Advice = {
  durability: "Call `await store.flush()` after the write.",
  lifetime:
    "A store's entries do not expire: keep the deadline in the value, or use a TieredCache.",
  condition: "Use update or transaction for a change that depends on the present value.",
};

/**
 * The options of {@linkcode Store.open}. A store that exists keeps the codecs that it was made with:
 * built-in ones may be left out, and others than its own are a `TypeError`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs } from "@coppice/kernel";
 * import { Store, type StoreOptions } from "@coppice/kernel/store";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options: StoreOptions<number, string> = { keys: codecs.number, cacheBytes: 2 ** 24 };
 * const store = await Store.open(folder, options);
 * assert.deepEqual([...store.set(10, "ten").set(9, "nine").values()], ["nine", "ten"]);
 * await store.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface StoreOptions<K, V> extends AttachOptions<K, V> {
  /** All the memory for writes that are not yet on disk: 1 MiB to 16 GiB. 64 MiB by default. */
  memstoreBytes?: number;
  /** All the memory for blocks of files: 1 MiB to 16 GiB. 256 MiB by default. */
  cacheBytes?: number;
  /** A flush starts when the oldest unflushed write is this old: 1 to a day's. 1,000 by default. */
  flushIntervalMs?: number;
  /** For the files written from now on. `"none"` by default. */
  compression?: Compression;
  /**
   * False to flush and compact in the opening thread, when it yields or must wait. True to insist
   * on a thread for that work. By default there is one wherever one can be started.
   */
  background?: boolean;
  /** How long to wait for disk work that makes no progress at all. 60,000 by default. */
  diskTimeoutMs?: number;
  /** True to check JSON values at every depth, in all attachments, for what JSON would lose. */
  debug?: boolean;
}

export function checkStoreOptions<K, V>(options: StoreOptions<K, V>) {
  checkOptions("The options of open", options, OPTIONS);
  checkOwnerOptions(options);
  checkFlag("ownBuffers", options.ownBuffers);
  const { memstoreBytes = 64 * MIB, cacheBytes = 256 * MIB, compression = "none" } = options;
  const { flushIntervalMs = 1000, diskTimeoutMs = 60_000 } = options;
  for (const name of ["keys", "values"] as const) {
    if (options[name] !== undefined) codersOf(name, options[name] as Codec<unknown>);
  }
  return {
    memstoreBytes: checkInteger("memstoreBytes", memstoreBytes, MIB, MAX_CAPACITY_BYTES),
    cacheBytes: checkInteger("cacheBytes", cacheBytes, MIB, MAX_CAPACITY_BYTES),
    capacityBytes: memstoreBytes + cacheBytes,
    // A quarter of one of the two maps, less the byte that a stored value gains.
    maxValueBytes: Math.min(Math.floor(memstoreBytes / 8) - 1, MAX_VALUE_BYTES),
    maxTransactionBytes: Math.floor(memstoreBytes / 8),
    copiedBytes: Math.min(cacheBytes / 32, 4 * MIB),
    flushIntervalMs: checkInteger("flushIntervalMs", flushIntervalMs, 1, DAY_MS),
    diskTimeoutMs: checkInteger("diskTimeoutMs", diskTimeoutMs, 1, DAY_MS),
    // It crosses to other workers as JSON, which has no Infinity.
    lockTimeoutMs: Math.min(options.lockTimeoutMs ?? DEFAULT_LOCK_TIMEOUT_MS, 2 ** 31),
    compression: checkCompression(compression),
    background: checkFlag("background", options.background),
    debug: checkFlag("debug", options.debug) ?? false,
  };
}

/** The manifest of a new store. */
export function emptyManifest<K, V>({ keys, values }: StoreOptions<K, V>): Manifest {
  return {
    keys: codersOf<unknown>("keys", keys ?? codecs.string).signature,
    values: codersOf<unknown>("values", values ?? codecs.json).signature,
    files: [],
  };
}

/** The coders of a store with these signatures, checked against those that a user gave. */
export function codersFor<K, V>(
  stored: Pick<Manifest, "keys" | "values"> & { debug?: boolean },
  given: AttachOptions<K, V>,
) {
  const context = { slab: new Slab(given), debug: stored.debug === true };
  const keyCodec = resolveCodec("keys", stored.keys, given.keys);
  const valueCodec = resolveCodec("values", stored.values, given.values);
  return {
    keyCoder: codersOf("keys", keyCodec, context).key,
    valueCoder: codersOf("values", valueCodec, context).value,
  };
}
