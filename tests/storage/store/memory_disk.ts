import { Buffer } from "node:buffer";
import { basename, resolve } from "node:path";
import { assert } from "@std/assert";
import { openSession } from "../../../src/storage/store/open.ts";
import { storeOf } from "../../../src/storage/store/store.ts";

const FOLDER = resolve("/store");

const sessions = new WeakMap();

function storeWith(session) {
  const store = storeOf(session);
  sessions.set(store, session);
  return store;
}

/** Writes the memstore of a store on a simulated disk to a file, as its timer would. */
export const checkpoint = (store) => sessions.get(store).request("checkpoint");

export function diskError(code) {
  return Object.assign(new Error(`${code}: the disk failed`), { code });
}

/** One folder in memory, which knows what a crash could do to it. */
export class MemoryDisk {
  /** Runs before each operation. It may throw, or return how many bytes to read or write at most. */
  before = (_operation, _name) => undefined;
  /** Each file is `{ bytes, synced }`: its content now, and at its last sync. */
  names = new Map();
  #syncedNames = new Map();
  /** The changes of names since the folder was synced, as functions of a map of names. */
  #changes = [];
  #open = new Map();
  #lastDescriptor = 0;

  get openCount() {
    return this.#open.size;
  }

  /** Maintenance runs in this thread, and only when it is waited for or the test sleeps. */
  openSession(options = {}) {
    const host = { files: this, claim: () => Promise.resolve({ folder: FOLDER, release() {} }) };
    const defaults = { memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20, flushIntervalMs: 3_600_000 };
    return openSession(FOLDER, { ...defaults, background: false, ...options }, host);
  }

  async openStore(options) {
    return storeWith(await this.openSession(options));
  }

  /** What a loss of power leaves: each unsynced change of a name that `keeps` says, and no more. */
  afterPowerLoss(keeps = () => false) {
    const names = new Map(this.#syncedNames), disk = new MemoryDisk();
    for (const change of this.#changes) if (keeps()) change(names);
    for (const [name, { synced }] of names) disk.names.set(name, { bytes: synced, synced });
    disk.#syncedNames = new Map(disk.names);
    return disk;
  }

  /** What kill -9 leaves: everything, but no more of it synced than was. */
  afterKill() {
    const disk = new MemoryDisk();
    disk.names = new Map([...this.names].map(([name, file]) => [name, { ...file }]));
    disk.#syncedNames = new Map(this.#syncedNames);
    disk.#changes = [...this.#changes];
    return disk;
  }

  open(path, mode) {
    const name = basename(path);
    this.before(mode === "r" ? "open" : "create", name);
    if (mode === "wx" && this.names.has(name)) throw diskError("EEXIST");
    if (mode !== "r") {
      const file = { bytes: Buffer.alloc(0), synced: Buffer.alloc(0) };
      this.#change((names) => names.set(name, file));
    }
    this.#open.set(++this.#lastDescriptor, [this.#named(name), name]);
    return this.#lastDescriptor;
  }

  size(descriptor) {
    return this.#use("size", descriptor)[0].bytes.length;
  }

  read(descriptor, target, offset) {
    const [file, limit] = this.#use("read", descriptor);
    return file.bytes.subarray(offset, offset + limit).copy(target);
  }

  write(descriptor, bytes, offset) {
    const [file, limit] = this.#use("write", descriptor);
    const written = bytes.subarray(0, limit);
    const at = offset ?? file.bytes.length;
    const rest = file.bytes.subarray(at + written.length);
    file.bytes = Buffer.concat([file.bytes.subarray(0, at), written, rest]);
    return written.length;
  }

  sync(descriptor) {
    const [file] = this.#use("sync", descriptor);
    file.synced = file.bytes;
  }

  syncData(descriptor) {
    this.sync(descriptor);
  }

  close(descriptor) {
    try {
      this.#use("close", descriptor);
    } finally {
      this.#open.delete(descriptor);
    }
  }

  rename(from, to) {
    this.before("rename", basename(from));
    const file = this.#named(basename(from));
    this.#change((names) => names.set(basename(to), file).delete(basename(from)));
  }

  remove(path) {
    this.before("remove", basename(path));
    this.#change((names) => names.delete(basename(path)));
  }

  list() {
    this.before("list", "");
    return [...this.names.keys()];
  }

  syncFolder(folder) {
    this.before("syncFolder", "");
    if (folder !== FOLDER) return;
    this.#syncedNames = new Map(this.names);
    this.#changes = [];
  }

  #named(name) {
    if (!this.names.has(name)) throw diskError("ENOENT");
    return this.names.get(name);
  }

  #use(operation, descriptor) {
    const [file, name] = this.#open.get(descriptor);
    return [file, this.before(operation, name) ?? Infinity];
  }

  #change(change) {
    change(this.names);
    this.#changes.push(change);
  }
}

/** Runs `body` with a store on a new disk, and closes it. */
export async function withMemoryStore(options, body) {
  const disk = new MemoryDisk(),
    session = await disk.openSession(options),
    store = storeWith(session);
  try {
    return await body(store, disk, session);
  } finally {
    disk.before = () => undefined;
    await store.close();
  }
}

export const dataFilesOf = (disk) =>
  [...disk.names.keys()].filter((name) => name.endsWith(".hfile"));

/** Lets maintenance work until the store's figures are as wanted. */
export async function idle(store, isWanted) {
  for (const deadline = Date.now() + 60_000; !isWanted(store.stats());) {
    assert(Date.now() < deadline, JSON.stringify(store.stats()));
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

/** What a store holds when it is opened on a disk, such as one that a crash has left. */
export async function entriesAfter(disk, options) {
  const store = await disk.openStore(options);
  try {
    return [...store];
  } finally {
    await store.close();
  }
}
