import { BucketCache, codecs } from "@coppice/kernel";

export const cache = BucketCache.create({ values: codecs.number });
// @ts-expect-error: the values are numbers.
cache.set("oak", "tall");
