// JavaScript drops the arguments that a method does not declare. That is right for what `forEach`,
// an event, a timer or Keyv passes in passing. It is wrong for what another library would obey:
// `clear({ prefix })` must not delete everything. These checks tell the two apart.
//
// A hot method calls one only if the argument is there: `if (extra !== undefined) check…`.

/** The options of Level, lmdb, lru-cache, Deno KV, Workers KV and Redis, by what they ask for. */
const FOREIGN_OPTIONS = {
  range: "gt gte lt lte prefix start end reverse limit offset cursor namespace pattern match tags",
  lifetime: "ttl TTL ttlMs maxAge expireIn expires expiresIn expiresAt expiration expirationTtl " +
    "EX PX EXAT PXAT KEEPTTL noUpdateTTL updateAgeOnGet updateAgeOnHas allowStale " +
    "noDeleteOnStaleGet",
  encoding: "keyEncoding valueEncoding encoding asBuffer raw",
  durability: "sync flush",
  condition: "NX XX noOverwrite ifVersion versionstamp",
  isolation: "snapshot transaction consistency sublevel",
};

type Topic = keyof typeof FOREIGN_OPTIONS;

/** What to use instead, as a sentence, by topic. `other` is for an option of no known topic. */
export type Advice = Readonly<Partial<Record<Topic | "other", string>>>;

const USUAL_ADVICE: Required<Advice> = {
  range: "Use a method that takes a range, such as entries(range).",
  lifetime: "Entries here do not expire: use a BucketCache, whose set takes { ttl }.",
  encoding: "Choose the codecs once, with the options keys and values.",
  durability: "This is memory only: use the store to keep entries on disk.",
  condition: "Use setIfAbsent or update for a change that depends on the present value.",
  isolation: "Each call works on the latest state, and on the whole structure.",
  other: "Leave it out.",
};

const TOPICS = new Map<string, Topic>();
for (const [topic, names] of Object.entries(FOREIGN_OPTIONS)) {
  for (const name of names.split(" ")) TOPICS.set(name, topic as Topic);
}

/**
 * For a method with no parameters, such as `clear`. It may be a listener, and be given any payload,
 * so only options that select keys are refused.
 */
export function checkNoRange(method: string, extra: unknown, advice: Advice = {}): void {
  for (const name of optionsIn(extra)) {
    if (TOPICS.get(name) === "range") throw refusal(method, name, advice);
  }
}

/**
 * For the argument after a key, as in `get` and `delete`. A listener may find a value there, so it
 * refuses only a callback, and the options that other libraries are known to take.
 */
export function checkAfterKey(method: string, extra: unknown, advice: Advice = {}): void {
  checkNoCallback(method, extra);
  for (const name of optionsIn(extra)) {
    if (TOPICS.has(name)) throw refusal(method, name, advice);
  }
}

/**
 * For the argument after a key and its value or callback, as in `set`. It refuses a callback, every
 * option, and Redis's flags, such as `"EX"`. A number passes: Keyv gives its `ttl` to any store, and
 * enforces it itself.
 */
export function checkAfterValue(method: string, extra: unknown, advice: Advice = {}): void {
  checkNoCallback(method, extra);
  if (typeof extra === "string" && /^(EX|PX|EXAT|PXAT|NX|XX)$/i.test(extra)) {
    throw refusal(method, extra.toUpperCase(), advice);
  }
  const [name] = optionsIn(extra);
  if (name !== undefined) throw refusal(method, name, advice);
}

/**
 * For the third argument of a method whose second is a number, such as `increment`. `forEach` and
 * `map` pass their collection there, and an index or an item that would be taken for that number.
 */
export function checkNoCollection(method: string, extra: unknown): void {
  if (typeof extra !== "object" || extra === null || !(Symbol.iterator in extra)) return;
  throw new TypeError(
    `${method} was given a collection, as by forEach, and would misread the argument before it. ` +
      `Call it from a function of your own, such as (key) => ….${method}(key).`,
  );
}

function checkNoCallback(method: string, extra: unknown): void {
  if (typeof extra !== "function") return;
  throw new TypeError(`${method} takes no callback here, and would never call it: use its result.`);
}

/** The properties of an object literal that ask for something. `{ sync: false }` has none. */
function optionsIn(extra: unknown): string[] {
  if (typeof extra !== "object" || extra === null) return [];
  // A literal from another realm has another `Object.prototype`.
  const prototype = Object.getPrototypeOf(extra);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return [];
  return Object.entries(extra)
    .filter(([name, value]) => value !== undefined && !(value === false && TOPICS.has(name)))
    .map(([name]) => name);
}

function refusal(method: string, name: string, advice: Advice): TypeError {
  const topic = TOPICS.get(name) ?? "other";
  const instead = advice[topic] ?? USUAL_ADVICE[topic];
  return new TypeError(`${method} has no option ${JSON.stringify(name)}. ${instead}`);
}
