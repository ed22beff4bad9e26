// Each contender runs in its own process, with string keys of 16 bytes and values of 100 bytes.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { nsEach, nsEachAsync } from "../harness/timing.ts";
import {
  checkEqual,
  checkValue,
  idOf,
  keyOf,
  scramble,
  stamp,
  uniform,
} from "../harness/workload.ts";

const VALUE_BYTES = 100;
const BATCH = 1000;
const TRANSACTION_WRITES = 10;
/** The store's defaults. LevelDB gets the same: it too has two write buffers. */
const MEMSTORE_BYTES = 64 * 2 ** 20;
const CACHE_BYTES = 256 * 2 ** 20;

type Visit = (key: string, value: Uint8Array) => void;

interface Database {
  /** Stores the entries below `count`, and resolves once they are synced to disk. */
  load(count: number): Promise<void>;
  /** Stores one entry, and resolves once it is synced to disk. */
  setDurably(id: number): Promise<unknown>;
  /** Stores `count` entries as one, with no sync. */
  setTogether(first: number, count: number): unknown;
  get(key: string): Uint8Array | undefined;
  scan(from: string, limit: number, visit: Visit): Promise<void> | void;
  close(): Promise<void>;
}

const noise = Uint8Array.from({ length: 2 ** 16 + VALUE_BYTES }, (_, i) => scramble(i));
const values = Array.from({ length: BATCH }, () => new Uint8Array(VALUE_BYTES));

/** A value that does not compress. Its array is used again a batch later. */
function valueOf(id: number): Uint8Array {
  const value = values[id % BATCH];
  const start = scramble(id) >>> 16;
  for (let i = 4; i < VALUE_BYTES; i += 4) value[i] = noise[start + i];
  return stamp(value, id);
}
values.forEach((value, i) => value.set(noise.subarray(60 * i, 60 * i + VALUE_BYTES)));

async function openCoppice(
  folder: string,
  memstoreBytes = MEMSTORE_BYTES,
  cacheBytes = CACHE_BYTES,
): Promise<Database> {
  const { codecs } = await import("../../mod.ts");
  const { Store } = await import("../../store.ts");
  const store = await Store.open(folder, {
    values: codecs.bytes,
    memstoreBytes,
    cacheBytes,
    background: true,
  });
  return {
    load(count) {
      for (let id = 0; id < count; id++) store.set(keyOf(id), valueOf(id));
      return store.flush();
    },
    setDurably: (id) => store.set(keyOf(id), valueOf(id)).flush(),
    setTogether: (first, count) =>
      store.transaction((tx) => {
        for (let id = first; id < first + count; id++) tx.set(keyOf(id), valueOf(id));
      }),
    get: (key) => store.get(key),
    scan(gte, limit, visit) {
      for (const [key, value] of store.entries({ gte, limit })) visit(key, value);
    },
    close: () => store.close(),
  };
}

async function openLevel(folder: string): Promise<Database> {
  const { ClassicLevel } = await import("classic-level");
  const db = new ClassicLevel<string, Uint8Array>(folder, {
    valueEncoding: "view",
    compression: false,
    cacheSize: CACHE_BYTES,
    writeBufferSize: MEMSTORE_BYTES / 2,
  });
  await db.open();
  return {
    async load(count) {
      for (let first = 0; first < count; first += BATCH) {
        const batch = db.batch();
        const end = Math.min(first + BATCH, count);
        for (let id = first; id < end; id++) batch.put(keyOf(id), valueOf(id));
        await batch.write({ sync: end === count });
      }
    },
    setDurably: (id) => db.put(keyOf(id), valueOf(id), { sync: true }),
    setTogether(first, count) {
      const batch = db.batch();
      for (let id = first; id < first + count; id++) batch.put(keyOf(id), valueOf(id));
      return batch.write();
    },
    get: (key) => db.getSync(key),
    async scan(gte, limit, visit) {
      // `nextv` is its fastest way: `for await` costs a promise for each entry.
      const iterator = db.iterator({ gte, limit, highWaterMarkBytes: 2 ** 17 });
      for (let entries; (entries = await iterator.nextv(BATCH)).length > 0;) {
        for (const [key, value] of entries) visit(key, value);
      }
      await iterator.close();
    },
    close: () => db.close(),
  };
}

async function openLmdb(folder: string): Promise<Database> {
  const { open } = await import("lmdb");
  const db = open<Uint8Array, string>({
    path: folder,
    encoding: "binary",
    noSync: true,
    noSubdir: false,
  });
  const sync = () =>
    new Promise((resolve) => (db as unknown as { sync(done: unknown): void }).sync(resolve));
  const setTogether = (first: number, count: number): void =>
    db.transactionSync(() => {
      for (let id = first; id < first + count; id++) db.putSync(keyOf(id), valueOf(id));
    });
  return {
    async load(count) {
      for (let first = 0; first < count; first += BATCH) {
        setTogether(first, Math.min(BATCH, count - first));
      }
      await sync();
    },
    setDurably(id) {
      setTogether(id, 1);
      return sync();
    },
    setTogether,
    get: (key) => db.getBinary(key),
    scan(start, limit, visit) {
      for (const { key, value } of db.getRange({ start, limit })) visit(key, value);
    },
    close: () => db.close(),
  };
}

export const OPENERS = { "Coppice": openCoppice, "classic-level": openLevel, "lmdb": openLmdb };
export type Name = keyof typeof OPENERS;

export function contender(name: Name, count: number, ...limits: number[]) {
  let folder: string | undefined;
  let db: Database | undefined;
  async function close(): Promise<void> {
    await db?.close();
    if (folder !== undefined) rmSync(folder, { recursive: true });
  }
  async function openEmpty(): Promise<Database> {
    await close();
    folder = mkdtempSync(join(tmpdir(), "coppice-bench-"));
    db = await OPENERS[name](folder, ...limits);
    return db;
  }
  function checkStored(first: number, end: number): void {
    for (let id = first; id < end; id++) checkValue(db!.get(keyOf(id)), id, VALUE_BYTES);
  }
  return {
    close,
    async empty(): Promise<void> {
      await openEmpty();
    },
    /** Nanoseconds for each of `writes` new entries, each synced before the next is written. */
    async setDurably(writes: number, round: number): Promise<number> {
      const first = round * writes;
      const ns = await nsEachAsync(writes, async () => {
        for (let id = first; id < first + writes; id++) await db!.setDurably(id);
      });
      checkStored(first, first + writes);
      return ns;
    },
    /** Nanoseconds for each of `transactions`, of new entries. One sync at the end is included. */
    async transact(transactions: number, round: number): Promise<number> {
      const first = round * transactions * TRANSACTION_WRITES;
      const end = first + transactions * TRANSACTION_WRITES;
      const ns = await nsEachAsync(transactions, async () => {
        for (let id = first; id < end; id += TRANSACTION_WRITES) {
          await db!.setTogether(id, TRANSACTION_WRITES);
        }
        await db!.setDurably(first);
      });
      checkStored(first, end);
      return ns;
    },
    /** Into a new folder. Keys are scrambled, so they arrive in random order. */
    async load(): Promise<number> {
      const opened = await openEmpty();
      return await nsEachAsync(count, () => opened.load(count));
    },
    get(draws: number, seed: number): number {
      const ids = uniform(count, draws, seed);
      const opened = db!;
      return nsEach(draws, () => {
        for (const id of ids) checkValue(opened.get(keyOf(id)), id, VALUE_BYTES);
      });
    },
    /** Nanoseconds for each entry, of `ranges` ranges from random keys. */
    async scan(ranges: number, length: number, seed: number): Promise<number> {
      let seen = 0;
      let lastKey = "";
      let lastId = 0;
      const visit: Visit = (key, value) => {
        checkValue(value, lastId = idOf(value), VALUE_BYTES);
        lastKey = key;
        seen++;
      };
      const totalNs = await nsEachAsync(1, async () => {
        for (const id of uniform(count, ranges, seed)) {
          const before = seen;
          const from = length >= count ? "0" : keyOf(id);
          await db!.scan(from, length, visit);
          checkEqual("A range's last key", lastKey, keyOf(lastId));
          // Only a range near the end of the keys may be short.
          if (!lastKey.startsWith("fff")) {
            checkEqual("A range's length", seen - before, Math.min(length, count));
          }
        }
      });
      return totalNs / seen;
    },
    peakMiB: (): number => process.resourceUsage().maxRSS / 1024,
  };
}

export type Contender = ReturnType<typeof contender>;
