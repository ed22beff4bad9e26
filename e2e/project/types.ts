// Only compiled. A type that became `any` would fail both kinds of check here.
import { BucketCache, codecs, SkipListMap } from "@coppice/kernel";
import { structured } from "@coppice/kernel/codecs";
import { HFileReader } from "@coppice/kernel/hfile";
import { CoppiceLevel } from "@coppice/kernel/level";
import { Store } from "@coppice/kernel/store";
import { TieredCache } from "@coppice/kernel/tiers";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true
  : false;
declare function typeOf<Actual>(
  value: Actual,
): { is<Expected>(...proof: Same<Actual, Expected> extends true ? [] : [never]): void };

const keys = codecs.tuple(codecs.string, codecs.bigint);
const map = SkipListMap.attach(SkipListMap.create({ keys, values: codecs.number }).handle);
typeOf(map.get(["oak", 1n])).is<number | undefined>();
typeOf([...map.entries({ prefix: ["oak"] })]).is<[[string, bigint], number][]>();
typeOf(map.read(["oak", 1n], (view) => view.getFloat64(0))).is<number | undefined>();
typeOf(SkipListMap.create().get("oak")).is<unknown>();
typeOf(SkipListMap.create({ values: structured }).get("oak")).is<unknown>();
// @ts-expect-error: the values are numbers.
map.set(["oak", 1n], "one");
// @ts-expect-error: the key's second part is a bigint.
map.has(["oak", 1]);
// @ts-expect-error: this view is read-only.
map.read(["oak", 1n], (view) => view.setFloat64(0, 1));
// @ts-expect-error: it is a map's handle.
BucketCache.attach(map.handle);

const cache = BucketCache.attach(
  structuredClone(BucketCache.create({ values: codecs.string }).handle),
);
typeOf(await cache.fetch("oak", (key) => key)).is<string>();
typeOf(await new TieredCache(cache, []).get("oak")).is<string | undefined>();

const store = await Store.attach((await Store.open("folder", { values: codecs.number })).handle);
typeOf(store.get("oak")).is<number | undefined>();
typeOf([...(await HFileReader.open("file")).cells()][0].timestamp).is<bigint>();

const db = new CoppiceLevel<string, number>("folder", { valueEncoding: "json" });
typeOf(await db.get("oak")).is<number | undefined>();
await db.put("oak", 30, { sync: true });
// @ts-expect-error: the values are numbers.
await db.put("oak", "tall");
