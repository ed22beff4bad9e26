// Both builds in one thread, as when a bundle and its host each have one. Handles pass both ways.
import { deepStrictEqual, notStrictEqual } from "node:assert";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

async function load(build) {
  const from = (name) => import(`./node_modules/@coppice/kernel/dist/${build}/${name}.js`);
  return { ...await from("mod"), ...await from("store"), ...await from("processes") };
}

const builds = [await load("lib"), await load("cjs")];
notStrictEqual(builds[0].BucketCache, builds[1].BucketCache);

async function share(made, attached) {
  for (const structure of [made, attached, made]) structure.update("oak", (n = 0) => n + 1);
  deepStrictEqual([made.get("oak"), attached.get("oak")], [3, 3]);
  await attached.close();
  made.verify?.();
  await made.close();
}

for (const [one, other] of [builds, builds.toReversed()]) {
  const options = { capacity: 2 ** 20, values: one.codecs.number };
  for (const kind of ["SkipListMap", "BucketCache"]) {
    const made = one[kind].create(options);
    await share(made, other[kind].attach(made.handle));
  }
  const directory = mkdtempSync(join(tmpdir(), "coppice-project-"));
  const named = await one.openCache("trees", { ...options, directory });
  await share(named, await other.openCache("trees", { directory }));
  const store = await one.Store.open(join(directory, "store"));
  await share(store, await other.Store.attach(store.handle));
  rmSync(directory, { recursive: true });
}
console.log("OK a map, a cache, a named cache and a store");
