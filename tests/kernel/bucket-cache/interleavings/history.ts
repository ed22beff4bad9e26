// The calls that simulated workers make on a cache, and the check of what they returned.
import { assert } from "@std/assert";
import { BucketCache, type CacheLimits, type Lease, type SetOptions } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import {
  checkLinearizable,
  once,
  type Operation,
  type SequentialModel,
  type Simulation,
  type SimWorker,
} from "../../../harness/mod.ts";
import { amountOf, valueOf } from "../../skiplist/history.ts";
import { keyBytes, type TestCache } from "./inspect.ts";

/** Over a quarter of a `smallCache`, so that it is refused. */
export const TOO_LARGE_BYTES = 10_000;

/**
 * `claim` and then `finish` or `abandon` are the synchronous steps of a `fetch`. `release` ends the
 * worker's latest lease, `reopen` closes its attachment and makes another, and `tick` stands
 * for the passing of a whole lifetime.
 */
export interface Call {
  kind:
    | ("get" | "has" | "read" | "acquire" | "release" | "set" | "delete")
    | ("claim" | "finish" | "abandon" | "entries" | "clear" | "deleteRange")
    | ("configure" | "size" | "stats" | "reopen" | "tick");
  /** For `deleteRange`, the least that goes. */
  key: string;
  /** What it stores, and in how many bytes. The steps of one fetch have the same. */
  amount?: number;
  bytes?: number;
  options?: SetOptions;
  limits?: CacheLimits;
}

/** An attachment, with what its calls leave for those that follow. */
export class Client {
  cache: TestCache;
  readonly #leases: [lease: Lease, amount: number][] = [];
  readonly #tickets = new Map<number, number>();

  constructor(cache: TestCache) {
    this.cache = cache;
  }

  perform(call: Call): unknown {
    const { cache } = this, { kind, key, amount = 0, bytes, options, limits } = call;
    switch (kind) {
      case "get":
        return amountOf(cache.get(key));
      case "read":
        return cache.read(key, amountOf);
      case "has":
      case "delete":
        return cache[kind](key);
      case "set":
        return cache.set(key, valueOf(amount, bytes), options);
      case "acquire": {
        const lease = cache.acquire(key), seen = amountOf(lease?.view);
        if (lease !== undefined) this.#leases.push([lease, seen!]);
        return seen;
      }
      case "release":
        return this.#release();
      case "claim":
      case "finish":
      case "abandon":
        return this.#fetch(call);
      case "entries":
        return [...cache].map(([key, value]) => [key, amountOf(value)]);
      case "clear":
        return cache.clear();
      case "deleteRange":
        return void cache.deleteRange({ gte: key });
      case "configure":
        return cache.configure(limits!);
      case "size":
        return void cache.size;
      case "stats":
        return void cache.stats();
      case "reopen": {
        const { handle } = coreOf(cache), { owner } = cache;
        this.#leases.length = 0;
        this.#tickets.clear();
        cache.close();
        this.cache = BucketCache.attach(handle, { owner });
      }
    }
  }

  #release(): void {
    const [lease, amount] = this.#leases.pop() ?? [], seen = amountOf(lease?.view);
    once(() => assert(seen === amount, `Leased bytes changed from ${amount} to ${seen}.`));
    lease?.release();
  }

  #fetch({ kind, key, amount = 0, bytes, options = {} }: Call): unknown {
    const { loads } = coreOf(this.cache), ticket = this.#tickets.get(amount) ?? 0;
    if (kind === "abandon") return loads.abandon(keyBytes(key), ticket);
    if (kind === "finish") {
      return ticket !== 0 && loads.finish(keyBytes(key), ticket, valueOf(amount, bytes), options);
    }
    const found = loads.look(keyBytes(key));
    if (found.kind === "value") return amountOf(found.value);
    if (found.kind === "own load") this.#tickets.set(amount, found.ticket);
    return found.ticket === 0 ? "no room" : found.kind;
  }
}

export function attachWorker(run: Simulation, cache: TestCache, owner: string): SimWorker<Client> {
  const { handle } = coreOf(cache);
  return run.worker(owner, () => new Client(BucketCache.attach(handle, { owner })));
}

export function enqueue(worker: SimWorker<Client>, call: Call): Operation<Call> {
  const { kind, key, amount, limits } = call;
  const about = kind === "configure" ? JSON.stringify(limits) : `${key}, ${amount}`;
  return worker.enqueue(`${kind}(${about})`, (client) => client.perform(call), call);
}

export function contentsOf(cache: TestCache): Map<string, number> {
  return new Map([...cache].map(([key, value]) => [key, amountOf(value)!]));
}

/** What one key has: nothing, a value, or a load in flight. Each is known by its amount. */
type Held = undefined | {
  readonly amount: number;
  readonly isLoad: boolean;
  /** It has a lifetime, or its loader has left. */
  readonly mayGo: boolean;
};

/** What a run allows beyond a map's behaviour. */
export interface Leeway {
  /** How many entries were evicted: at most so many keys may lose a value. */
  evictions: number;
  /** Memory or `maxBytes` may run short, so that a value is refused, or a load has no record. */
  isCramped: boolean;
}

type Outcome = [next: Held, result: unknown];
/** `leaves` if its worker closes or dies in the run, and `isLate` if the clock moves in it. */
type Input = Call & { leaves?: boolean; isLate?: boolean };

function outcomesOf(held: Held, call: Input, isCramped: boolean): Outcome[] {
  const { kind, amount = 0, bytes, options, leaves = false, isLate = false } = call;
  const value = held?.isLoad === false ? held.amount : undefined;
  const isOwnLoad = held?.isLoad === true && held.amount === amount;
  if (kind === "set" || kind === "finish" && isOwnLoad) {
    const entry = { amount, isLoad: false, mayGo: options?.ttl !== undefined && isLate };
    if (bytes === TOO_LARGE_BYTES) return [[undefined, false]];
    return isCramped ? [[entry, true], [undefined, false]] : [[entry, true]];
  }
  if (kind === "claim" && held === undefined) {
    const claimed: Outcome = [{ amount, isLoad: true, mayGo: leaves || isCramped }, "own load"];
    return isCramped ? [claimed, [held, "no room"]] : [claimed];
  }
  const outcomes: Partial<Record<Call["kind"], Outcome>> = {
    has: [held, value !== undefined],
    delete: [undefined, value !== undefined],
    deleteRange: [undefined, undefined],
    claim: [held, value ?? "other load"],
    finish: [held, false],
    tick: [held?.mayGo && !held.isLoad ? undefined : held, undefined],
    abandon: [isOwnLoad ? undefined : held, undefined],
  };
  return [outcomes[kind] ?? [held, value]];
}

function keyModel(
  amount: number | undefined,
  evicts: boolean,
  isCramped: boolean,
): SequentialModel<Held, Input> {
  return {
    initial: amount === undefined ? undefined : { amount, isLoad: false, mayGo: false },
    outcomes: (held, call) => [
      ...outcomesOf(held, call, isCramped),
      ...held?.mayGo || evicts && !held?.isLoad ? outcomesOf(undefined, call, isCramped) : [],
      [held, { threw: "LockTimeoutError" }],
    ],
  };
}

/** What a call did to one key. A walk is as good as a `get` or a `delete` of each, at some moment. */
function atKey(operation: Operation<Input>, key: string): Operation<Input>[] {
  const { input, status } = operation;
  if (input.kind === "entries") {
    if (status !== "returned") return [];
    const seen = (operation.result as [string, number][]).filter(([other]) => other === key);
    assert(seen.length <= 1, `An iterator gave ${key} twice.`);
    return [{ ...operation, input: { kind: "get", key }, result: seen[0]?.[1] }];
  }
  if (input.kind === "clear" || input.kind === "deleteRange" && key >= input.key) {
    const end = status === "returned" ? {} : { status: "running" as const, ended: Infinity };
    return [{ ...operation, ...end, input: { kind: "deleteRange", key } }];
  }
  if (input.kind === "tick") return [operation];
  const isKeyless = /^(release|deleteRange|configure|size|stats|reopen)$/.test(input.kind);
  return !isKeyless && input.key === key ? [operation] : [];
}

/**
 * Checks that a run, and the contents that it left, are those of a map that loses a value only to a
 * counted eviction or to its lifetime, and a load only with its loader.
 */
export function checkHistory(
  run: Simulation,
  before: Map<string, number>,
  after: Map<string, number>,
  { evictions, isCramped }: Leeway,
): void {
  const leavers = run.workers.filter(({ crashed, operations }) =>
    crashed || operations.some(({ name }) => name.startsWith("reopen"))
  ).map(({ name }) => name);
  const isLate = run.clockMs > 0;
  const calls = (run.history as Operation<Call | undefined>[]).flatMap(({ input, ...rest }) =>
    input ? [{ ...rest, input: { ...input, leaves: leavers.includes(rest.worker), isLate } }] : []
  );
  const keys = new Set([...before.keys(), ...after.keys(), ...calls.map(({ input }) => input.key)]);
  const moment = 2 * run.history.length;
  let left = evictions;
  for (const key of keys) {
    const history: Operation<Input>[] = [...calls.flatMap((call) => atKey(call, key)), {
      ...{ worker: "driver", name: `get(${key})`, input: { kind: "get", key }, error: undefined },
      ...{ status: "returned", result: after.get(key), began: moment, ended: moment + 1 },
    }];
    try {
      checkLinearizable(history, keyModel(before.get(key), false, isCramped));
    } catch (error) {
      if (left-- <= 0) throw error;
      checkLinearizable(history, keyModel(before.get(key), true, isCramped));
    }
  }
}
