// `openCache` and `openMap`: the kernel's own `create` and `attach`, over a mapped file.
import { dirname, join } from "node:path";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { checkFlag, checkOptions, formatBytes } from "../../base/errors/arguments.ts";
import { SIGNAL_BYTES } from "../../base/memory/mapping.ts";
import { Memory } from "../../base/memory/memory.ts";
import { type Handle, handleOver, Placement } from "../../base/memory/region.ts";
import { checkOwnerOptions, DEFAULT_LOCK_TIMEOUT_MS } from "../../base/owners/owner.ts";
import { BucketCache } from "../../kernel/bucket-cache/bucket_cache.ts";
import {
  type BucketCacheOptions,
  CACHE_OPTIONS,
  checkMaxEntries,
  checkTtl,
} from "../../kernel/bucket-cache/options.ts";
import { checkCapacity, CREATE_OPTIONS, type CreateOptions } from "../../kernel/record/options.ts";
import { SkipListMap } from "../../kernel/skiplist/skip_list_map.ts";
import { readDescription, reserve, writeDescription } from "./file_contents.ts";
import { checkMappable, FileMapping } from "./file_mapping.ts";
import { checkName, prepareFolder, SUFFIX } from "./folder.ts";
import { NamedFile } from "./named_file.ts";
import { loadSystem } from "./system.ts";

/**
 * What {@linkcode openCache} and {@linkcode openMap} take, besides the options of `create`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { openMap, type ProcessOptions } from "@coppice/kernel/processes";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const place: ProcessOptions = { directory: folder };
 * const map = await openMap("trees", { capacity: 2 ** 20, ...place });
 * assert.equal(map.size, 0);
 * map.close();
 * ```
 */
export interface ProcessOptions {
  /**
   * The folder of the name's file, which is made if it is missing. It must be this user's, and let
   * no other in. By default, `/dev/shm/coppice-<uid>` on Linux.
   */
  directory?: string;
}

type Options = BucketCacheOptions<unknown, unknown>;

interface Structure {
  readonly handle: Handle<string>;
}

/** One of the two classes. */
interface Kind {
  readonly name: string;
  readonly options: readonly string[];
  create(options: Options): Structure;
  attach(handle: Handle<string>, options: Options): Structure;
}

const CACHE: Kind = {
  name: "BucketCache",
  options: CACHE_OPTIONS,
  create: BucketCache.create,
  attach: BucketCache.attach,
};

const MAP: Kind = {
  name: "SkipListMap",
  options: CREATE_OPTIONS,
  create: SkipListMap.create,
  attach: SkipListMap.attach,
};

/** The options that only the creator's call uses. */
const CREATORS_OPTIONS = ["capacity", "shared", "debug", "maxEntries", "ttl"];

const openFiles = new Set<NamedFile>();

/** It closes nothing, since later listeners may still use the structures. */
function leaveAll(): void {
  for (const file of openFiles) {
    try {
      file.leave();
    } catch {
      // The file stays, as after a kill, and the exit status stays the program's own.
    }
  }
}

/** Maps a file's region. Until it is closed, the process's exit leaves the file. */
function mapMemory(file: NamedFile, sizeBytes: number): Memory {
  const mapping = new FileMapping(file, sizeBytes, () => {
    if (openFiles.delete(file) && openFiles.size === 0) process.off("exit", leaveAll);
  });
  // A worker's mapping outlives it, and only a file that still has its name is cleaned up.
  if (openFiles.size === 0 && isMainThread) process.on("exit", leaveAll);
  openFiles.add(file);
  const memory = new Memory(mapping.makeBuffer(), mapping);
  const ownLife = file.takeLife();
  memory.deathProof = {
    isMortal: true,
    ownLife: () => ownLife,
    hasEnded: (life) => life !== ownLife && file.hasEnded(life),
    afterClose: () => memory.unmap(),
  };
  return memory;
}

/** One call's progress, so that a failure can undo it. */
interface Opening {
  readonly kind: Kind;
  readonly file: NamedFile;
  readonly options: Options;
  memory?: Memory;
}

function create(opening: Opening): Structure {
  const { kind, file, options } = opening;
  const placement = new Placement((sizeBytes) => {
    checkMappable(sizeBytes);
    NamedFile.sweep(file.system, dirname(file.path));
    reserve(file, sizeBytes); // Reserve
    opening.memory = mapMemory(file, sizeBytes);
    return opening.memory;
  });
  const structure = kind.create({ ...options, shared: placement.asOption() }); // Format
  const sizeBytes = opening.memory!.buffer.byteLength - SIGNAL_BYTES;
  writeDescription(file, { kind: kind.name, sizeBytes, settings: structure.handle.settings });
  file.join();
  return structure;
}

function attach(opening: Opening): Structure {
  const { kind, file, options } = opening;
  const found = readDescription(file);
  const mismatch = (theirs: string, ours: string): TypeError =>
    new TypeError(`Cannot open ${file.path} ${ours}: it is in use ${theirs}.`);
  if (found.kind !== kind.name) throw mismatch(`as a ${found.kind}`, `as a ${kind.name}`);
  const { capacity = found.sizeBytes } = options;
  if (capacity !== found.sizeBytes) {
    const both = [found.sizeBytes, capacity].map((bytes) =>
      `with a capacity of ${formatBytes(bytes)}`
    );
    throw mismatch(both[0], both[1]);
  }
  opening.memory = mapMemory(file, found.sizeBytes);
  file.join();
  const own = Object.entries(options).filter(([key]) => !CREATORS_OPTIONS.includes(key));
  return kind.attach(
    handleOver(kind.name, opening.memory, found.settings),
    Object.fromEntries(own),
  );
}

/** Any process may turn out to be the creator, so what only that one uses is checked in all. */
function checkCreatorsOptions(options: Options): void {
  checkCapacity(options.capacity);
  checkMaxEntries(options.maxEntries, Infinity);
  checkTtl(options.ttl);
  checkFlag("debug", options.debug);
  if (checkFlag("shared", options.shared) === false) {
    throw new TypeError("Cannot open by name with `shared: false`: use `create` instead.");
  }
}

/** A pid is only for people to read: containers repeat it. */
function uniqueOwner(): string {
  const [random] = crypto.getRandomValues(new BigUint64Array(1));
  return `process-${process.pid}-${random.toString(36)}`;
}

async function open(kind: Kind, name: string, given: object): Promise<Structure> {
  checkName(name);
  checkOptions("The options of open", given, [...kind.options, "directory"]);
  const { directory, owner = uniqueOwner(), ...rest } = given as Options & ProcessOptions;
  const options = { ...rest, owner };
  checkOwnerOptions(options);
  checkCreatorsOptions(options);
  const system = await loadSystem();
  const path = join(prepareFolder(directory), name + SUFFIX);
  // A timeout that suits a key's lock may be too short for another process to create in.
  const timeoutMs = Math.max(options.lockTimeoutMs ?? 0, DEFAULT_LOCK_TIMEOUT_MS);
  return await NamedFile.enter(system, path, timeoutMs, (file, role) => {
    const opening: Opening = { kind, file, options };
    try {
      return role === "creator" ? create(opening) : attach(opening);
    } catch (error) {
      opening.memory?.unmap();
      file.close(); // FailToCreate
      throw error;
    }
  });
}

/**
 * Opens the cache that every process and thread of this user shares under `name`. The first to come
 * creates it, with its options. A later one that gives another capacity or codec gets a `TypeError`.
 * Its `ttl` and `maxEntries` are ignored: change those with `configure`. The cache lives while
 * anybody has it open, and the next opener after that starts empty.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { openCache } from "@coppice/kernel/processes";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options = { capacity: 2 ** 20, ttl: 60_000, directory: folder };
 * const users = await openCache("users", options);
 * const inAnotherProcess = await openCache("users", options);
 * users.set("ada", { role: "admin" });
 * assert.deepEqual(inAnotherProcess.get("ada"), { role: "admin" });
 * users.close();
 * inAnotherProcess.close();
 * ```
 */
export async function openCache<K = string, V = unknown>(
  name: string,
  options: BucketCacheOptions<K, V> & ProcessOptions = {},
): Promise<BucketCache<K, V>> {
  return await open(CACHE, name, options) as BucketCache<K, V>;
}

/**
 * As {@linkcode openCache}, for an ordered map. A name is a map's or a cache's, never both.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { openMap } from "@coppice/kernel/processes";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options = { capacity: 2 ** 20, directory: folder };
 * const trees = await openMap("trees", options);
 * const inAnotherProcess = await openMap("trees", options);
 * trees.set("oak", 1).set("ash", 2);
 * assert.deepEqual([...inAnotherProcess.keys()], ["ash", "oak"]);
 * trees.close();
 * inAnotherProcess.close();
 * ```
 */
export async function openMap<K = string, V = unknown>(
  name: string,
  options: CreateOptions<K, V> & ProcessOptions = {},
): Promise<SkipListMap<K, V>> {
  return await open(MAP, name, options) as SkipListMap<K, V>;
}
