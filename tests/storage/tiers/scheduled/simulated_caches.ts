// Several workers' TieredCaches over one memory and two remote tiers, in a simulation.
import { BucketCache, codecs } from "../../../../mod.ts";
import { internalsOf } from "../../../../src/kernel/bucket-cache/byte_access.ts";
import { STALE_LIST_WORDS } from "../../../../src/storage/tiers/cache/shared/invalidations.ts";
import { Lives, MAIN_THREAD } from "../../../base/recovery/lives.ts";
import { once } from "../../../harness/mod.ts";
import { tinyCache } from "../../../kernel/bucket-cache/tiny.ts";
import { EventLoop, pause, pauseOf, timers } from "./event_loop.ts";
import { tiers as source, withPauses } from "./stepped_source.ts";

/** Room for the list of stale tiers, and for one group of pending writes. */
const SPARE_WORDS = 32 + STALE_LIST_WORDS + 64;
const TIMEOUT_MS = 400;
const OPTIONS = { timeoutMs: TIMEOUT_MS, retryMs: 100, onEvent() {} };

const decoder = new TextDecoder();

/** What a tier holds, for all the workers. */
export class Server {
  readonly entries = new Map();
  /** What becomes of its next changes: each is "ok", "fails", or lands "late", after its timeout. */
  fates = [];

  constructor(readonly name: string) {}

  valueOf(key) {
    const entry = this.entries.get(key);
    return entry && decoder.decode(entry.value);
  }

  /** As another machine would. The key has an entry. */
  replace(key, value) {
    this.entries.set(key, { ...this.entries.get(key), value: new TextEncoder().encode(value) });
  }

  look(key) {
    if (key.length === 0) return undefined;
    pause(`get ${this.name}`);
    return once(() => this.entries.get(decoder.decode(key)));
  }

  /** With no changes, it clears. */
  apply(changes?) {
    pause(`change ${this.name}`);
    once(() => {
      if (changes === undefined) this.entries.clear();
      for (const { key, entry } of changes ?? []) {
        if (entry === undefined) this.entries.delete(decoder.decode(key));
        else this.entries.set(decoder.decode(key), { ...entry, value: entry.value.slice() });
      }
    });
  }
}

/** One worker's client of a server. Each call takes a turn of the event loop. */
class RemoteTier {
  watcher;

  constructor(readonly server: Server, readonly name = server.name) {}

  get(key) {
    const entry = this.server.look(key);
    return timers.sleep().then(() => entry);
  }

  write(changes?) {
    const fate = once(() => this.server.fates.shift());
    return timers.sleep(fate === "late" ? 3 * TIMEOUT_MS : 0).then(() => {
      if (fate === "fails") throw new Error("The tier is down.");
      this.server.apply(changes);
    });
  }

  clear() {
    return this.write();
  }

  watch(watcher) {
    this.watcher = watcher;
  }
}

export class SimulatedCaches {
  readonly servers: Server[];
  /** The test's own attachment, and its cache. */
  readonly memory;
  readonly driver;
  readonly #run;
  readonly #handle;
  readonly #lives = new Lives();
  readonly #firstWord: number;

  constructor(run, tierNames = ["upper", "lower"]) {
    const creator = tinyCache({ values: codecs.string }, { spareWords: SPARE_WORDS });
    this.servers = tierNames.map((name) => new Server(name));
    this.memory = creator;
    this.#run = run;
    this.#firstWord = internalsOf(creator).spareWord;
    this.#handle = creator.handle;
    this.#lives.watch(this.#handle);
    this.driver = this.open(MAIN_THREAD);
    run.onCrash = (dead) => this.#lives.end(dead.name);
  }

  /** Whether an access is a pause, or is to the words that the tiers keep. */
  isOfTiers = (access) =>
    pauseOf(access) !== undefined ||
    access.word >= this.#firstWord && access.word < this.#firstWord + SPARE_WORDS;

  /** Makes each call of the BucketCache one step. */
  stopOutsideMemory() {
    this.#run.stops = this.isOfTiers;
    return this;
  }

  attach(name) {
    const attach = () => BucketCache.attach(this.#handle, { owner: name });
    return withPauses(this.#lives.as(name, attach), "get", "has", "clear");
  }

  /** A cache whose calls are awaited: `call("get", key)` gives the value. */
  open(name, memory = this.attach(name)) {
    const loop = new EventLoop();
    const tiers = this.servers.map((server) => new RemoteTier(server));
    const cache = loop.run(() => new source.TieredCache(memory, tiers, OPTIONS));
    const call = (method, ...args) => loop.await(() => cache[method](...args));
    return { loop, tiers, memory, cache, call };
  }

  worker(name) {
    return this.#run.worker(name, () => this.open(name));
  }
}
