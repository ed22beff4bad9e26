// Money moves between accounts, which all start at 0. So any part of a transfer shows in the total.
import { deepStrictEqual, ok } from "node:assert";

const ACCOUNTS = 50;

/** Returns how many transfers this worker has now made. */
export function transfer(store, worker, random, padding = "") {
  const [from, to] = [random(), random()].map((draw) => `account ${Math.floor(ACCOUNTS * draw)}`);
  const amount = 1 + Math.floor(1000 * random());
  return store.transaction((tx) => {
    const count = (tx.get(`count ${worker}`) ?? 0) + 1;
    tx.set(from, { balance: (tx.get(from)?.balance ?? 0) - amount, padding });
    tx.set(`count ${worker}`, count).set(`receipt ${worker} ${count}`, padding);
    tx.delete(`receipt ${worker} ${count - 100}`);
    tx.set(to, { balance: (tx.get(to)?.balance ?? 0) + amount, padding });
    return count;
  });
}

/** `flushed` has each worker's count of transfers at its last flush. */
export function checkAccounts(store, flushed) {
  const accounts = [...store.values({ prefix: "account" })];
  deepStrictEqual(accounts.reduce((total, { balance }) => total + balance, 0), 0);
  for (const [worker, least] of flushed.entries()) {
    const count = store.get(`count ${worker}`) ?? 0;
    ok(count >= least, `Worker ${worker} flushed ${least} transfers, and ${count} are left`);
    deepStrictEqual([...store.keys({ prefix: `receipt ${worker} ` })].length, Math.min(count, 100));
  }
}
