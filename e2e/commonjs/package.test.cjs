// For Jest with no configuration. Its sandbox is another realm, and has no `import()`. The workers
// that the programs start are outside it, and so attach with whichever build Node gives them.
const { readFileSync } = require("node:fs");
const { BucketCache, codecs } = require("@coppice/kernel");
const { structured } = require("@coppice/kernel/codecs");

const capacity = 2 ** 20;

test.each(["kernel", "disk"])("%s", (program) => require(`./${program}.cjs`).done, 120_000);

test("gets the CommonJS build", () => {
  expect(require.resolve("@coppice/kernel")).toMatch(/cjs.mod\.js$/);
});

test("stores what Node's own realm made", async () => {
  const page = await Response.json({ tags: ["oak"] }).json();
  expect(page).not.toBeInstanceOf(Object);
  const rich = structuredClone(new Map([[new Date(1), Float64Array.of(2)]]));
  const roundTrip = (value, options) => {
    const cache = BucketCache.create({ capacity, ...options });
    cache.set("key", value, structuredClone({ ttl: 60_000 }));
    return cache.get("key");
  };
  expect(roundTrip(page, { debug: true, near: 1 })).toEqual({ tags: ["oak"] });
  expect([...roundTrip(rich, { values: structured })]).toEqual([[new Date(1), Float64Array.of(2)]]);
  const bytes = readFileSync(__filename);
  expect([...roundTrip(bytes, { values: codecs.bytes })]).toEqual([...bytes]);
  expect(() => roundTrip(rich)).toThrow("Map");
});
