import { Store } from "../../../store.ts";

export const ROUNDS = 6000;
const PADDING = "x".repeat(150);

/** Writes its own keys, counts with the others, and checks what it reads, never yielding. */
export async function work(handle, { index, count }) {
  const store = await Store.attach(handle), seen = new Array(count).fill(-1);
  let deleted = 0;
  for (let i = 0; i < ROUNDS; i++) {
    store.set(`data ${index} ${String(i).padStart(5, "0")}`, PADDING).set(`last ${index}`, i);
    if (i % 4 === 0) store.update("count", (n = 0) => n + 1);
    if (i % 10 === 0 && store.delete(`token ${i}`)) deleted++;
    const other = i % count, last = store.get(`last ${other}`) ?? -1;
    if (last < seen[other]) throw new Error(`A value went back from ${seen[other]} to ${last}.`);
    seen[other] = last;
    if (i % 1000 !== 999) continue;
    const found = [...store.keys({ prefix: `data ${other} `, reverse: i % 2000 < 1000 })].length;
    if (found <= last) {
      throw new Error(`A range has ${found} keys, after ${last + 1} were written.`);
    }
  }
  await store.close();
  return deleted;
}

/** Opens a store, writes, and ends with neither a flush nor a close. */
export async function abandon({ folder, options }) {
  return (await Store.open(folder, options)).set("abandoned", true).handle;
}
