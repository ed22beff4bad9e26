// A store on a simulated disk, whose attachments and maintenance are workers of a simulation.
// It is put together as `openSession` and `Session` do, but with no timer and nothing asynchronous.
import { resolve } from "node:path";
import { codecs } from "../../../../mod.ts";
import { Scratch } from "../../../../src/base/memory/scratch.ts";
import { EPOCH } from "../../../../src/base/owners/slots.ts";
import { KeyOperations } from "../../../../src/storage/store/access/key_operations.ts";
import { Layers } from "../../../../src/storage/store/access/layers.ts";
import { Requests } from "../../../../src/storage/store/access/requests.ts";
import { Writer } from "../../../../src/storage/store/access/writer.ts";
import { Flusher } from "../../../../src/storage/store/background/flusher.ts";
import { Versions } from "../../../../src/storage/store/background/versions.ts";
import { Folder, readManifest } from "../../../../src/storage/store/files/folder.ts";
import { replayLog } from "../../../../src/storage/store/log/replay.ts";
import { PRESENT } from "../../../../src/storage/store/memstore/memstore.ts";
import { copyInto } from "../../../../src/storage/store/memstore/stored_form.ts";
import {
  checkStoreOptions,
  codersFor,
  emptyManifest,
} from "../../../../src/storage/store/options.ts";
import { Control, isInside } from "../../../../src/storage/store/shared/control.ts";
import { fileSetOf } from "../../../../src/storage/store/shared/file_sets.ts";
import { createRegions, RegionAttachments } from "../../../../src/storage/store/shared/regions.ts";
import { Transactions } from "../../../../src/storage/store/transaction/transaction.ts";
import { checkpoint, MemoryDisk, withMemoryStore } from "../memory_disk.ts";
import { filesOf, isPause, pauseAt } from "./pauses.ts";

export const FOLDER = resolve("/store");
const OPTIONS = { values: codecs.string, memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20 };

// The first file that a thread opens makes its pool of buffers, which a worker would not repeat.
await withMemoryStore({}, (store) => checkpoint(store.set("key", 1)).then(() => store.get("key")));

export const scratchOf = (text) => copyInto(new Scratch(), new TextEncoder().encode(text));

/** A value that can be found among the bytes of a file. */
export const textOf = (number) => `value ${number};`;

/** The number of the first such value in a text or in bytes, or 0. */
export function numberIn(content = "") {
  const text = typeof content === "string" ? content : new TextDecoder("latin1").decode(content);
  return Number(/value (\d+);/.exec(text)?.[1] ?? 0);
}

/** Makes a disk hold a store, if it does not, and returns the manifest. */
export function manifestOn(disk) {
  const stored = readManifest(disk, FOLDER);
  if (stored !== undefined) return stored;
  const manifest = emptyManifest(OPTIONS);
  new Folder(disk, FOLDER, manifest).commit(manifest);
  return manifest;
}

/** Lets a worker run for as long as a grace period that it has begun lets it. */
export function awaitGrace(worker) {
  const isOver = pauseAt("graceIsOver");
  if (worker.isEnabled && !isOver(worker.pending)) worker.advance(isOver);
}

export class SimulatedStore {
  #slots = new Map();

  constructor(run, disk = new MemoryDisk()) {
    const stored = manifestOn(disk);
    const settings = checkStoreOptions(OPTIONS);
    const { keys, values } = stored;
    this.run = run;
    this.disk = disk;
    this.control = Control.create({ ...settings, folder: FOLDER, keys, values });
    this.control.publish(fileSetOf(0, stored.files));
    this.regions = createRegions(this.control.handle, settings);
    /** The test's own attachments. */
    this.driver = this.#attach("driver", disk);
    this.maps = new RegionAttachments(this.control, this.regions, {});
    this.manifest = replayLog(disk, this.driver.layers, stored);
  }

  /** Makes each call of a map one step, as the specs have it. */
  stopOutsideMaps() {
    this.run.stops = (access) => isPause(access) || access.atomic && this.#isControl(access);
  }

  worker(name) {
    return this.run.worker(name, () => {
      const attachment = this.#attach(name, filesOf(this.disk));
      this.#slots.set(name, attachment.layers.owner.slot);
      return attachment;
    });
  }

  maintenance() {
    return this.run.worker("maintenance", () => {
      const control = new Control(this.regions);
      const maps = new RegionAttachments(control, this.regions, { owner: "maintenance" });
      const folder = new Folder(filesOf(this.disk), FOLDER, this.manifest);
      const versions = new Versions(control, folder, maps);
      versions.settle();
      return { control, folder, versions, flusher: new Flusher(versions) };
    });
  }

  /** Matches an access of some kind to any of these control words. */
  access(kind, ...words) {
    const match = (access) =>
      access?.kind === kind && this.#isControl(access) && words.includes(access.word);
    return Object.assign(match, { toString: () => `a ${kind} of the control word ${words}` });
  }

  entryOf(name) {
    const stores = this.access("store", this.#epochWord(name));
    return (access) => stores(access) && isInside(access.args[1]);
  }

  exitOf(name) {
    const stores = this.access("store", this.#epochWord(name));
    return (access) => stores(access) && !isInside(access.args[1]);
  }

  epochOf(name) {
    return this.control.memory.load(this.#epochWord(name));
  }

  /** The number that a generation's memstore has for a key, or 0. */
  inMemstore(generation, key) {
    const value = new Scratch();
    const state = this.maps.memstore(generation).find(scratchOf(key), value);
    return state === PRESENT ? numberIn(value.bytes.subarray(0, value.length)) : 0;
  }

  #epochWord(name) {
    return this.control.slots.base(this.#slots.get(name)) + EPOCH;
  }

  #isControl(access) {
    return access.memory.buffer === this.control.memory.buffer;
  }

  #attach(owner, files) {
    const control = new Control(this.regions);
    const { keyCoder, valueCoder } = codersFor(control.settings, {});
    const layers = new Layers(control, this.regions, files, { owner });
    const requests = new Requests(control, () => false);
    const writer = new Writer(layers, requests);
    const keys = new KeyOperations(layers, writer, keyCoder, valueCoder);
    const transactions = new Transactions(layers, writer, keys);
    return { control, layers, requests, writer, keys, transactions };
  }
}
