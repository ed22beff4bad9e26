// A Cloudflare Worker. Such a one makes its cache as it loads, where timers and randomness are barred.
import { expect, workAlone } from "./alone.js";
import { BucketCache } from "./lib/mod.js";

const cache = BucketCache.create({ capacity: 2 ** 24 });

export default {
  async test() {
    expect(await cache.fetch("oak", () => "Quercus", { ttl: 60_000 }), "Quercus");
    await workAlone();
    console.log("OK a map and a cache worked");
  },
};
