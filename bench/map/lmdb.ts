import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { open as openDatabase } from "lmdb";
import { idOf } from "../harness/workload.ts";
import { dataBytes, type Key, type Shape } from "./shapes.ts";
import type { Seen, Store } from "./store.ts";

export function open(shape: Shape): Store {
  const path = mkdtempSync(join(tmpdir(), "coppice-bench-"));
  // The file is mapped at its full size from the start, so that no insert waits for it to grow.
  const mapSize = 4 * dataBytes(shape) + 2 ** 26;
  const db = openDatabase<Uint8Array, Key>({ path, encoding: "binary", noSync: true, mapSize });
  function scan(reverse: boolean): Seen {
    const seen = { count: 0, sum: 0 };
    for (const { value } of db.getRange({ reverse })) {
      seen.count++;
      seen.sum += idOf(value);
    }
    return seen;
  }
  return {
    set: (key, value) => void db.putSync(key, value),
    get: (key) => db.get(key),
    readId: (key) => idOf(db.getBinaryFast(key)!),
    scan,
    iterate: () => scan(false),
    transact: (body) => db.transactionSync(body),
    async close() {
      await db.close();
      rmSync(path, { recursive: true });
    },
  };
}
