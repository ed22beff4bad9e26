// A worker's attachment. It makes the public calls, and tells the recorder of each and of its result.
import { assertEquals } from "@std/assert";
import { BucketCache, CapacityError, type Lease, LockTimeoutError } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { once } from "../../../harness/mod.ts";
import type { Facts } from "../../../harness/traces.ts";
import { amountOf } from "../../skiplist/history.ts";
import { TOO_LARGE_BYTES } from "../interleavings/history.ts";
import type { TestCache } from "../interleavings/inspect.ts";
import { EventLoop } from "./event_loop.ts";
import { type Image, keyOf, KEYS, PLACES, timeOf } from "./image.ts";
import { Actor, type Call, type Recorder } from "./recorder.ts";
import { wrap } from "./wrap.ts";

/** As in Calls.tla. */
export const TOO_LARGE = 99;

/** The arguments that a call may use. A `value` is a multiple of 100 plus its key. */
export interface Draw {
  key: number;
  value: number;
  size: number;
  ttl: number | undefined;
  /** From 0 up to 1, for any other choice. */
  choice: number;
}

const found = (amount: number | undefined): Facts => ({ "result.value": amount ?? 0 });
const isFound = (is: boolean): Facts => ({ "result.value # None": is });
const isStored = (is: boolean): Facts => ({ 'outcome = "stored"': is });
const ttlOf = (ttl: number | undefined) => timeOf(ttl ?? 0);

export class Client {
  readonly loop = new EventLoop();
  #cache!: TestCache;
  #actor!: Actor;
  #isInCall = false;
  readonly #leases = new Map<number, [lease: Lease, amount: number]>();

  constructor(readonly name: string, readonly image: Image, readonly recorder: Recorder) {
    this.#attach();
  }

  get({ key, choice }: Draw): void {
    const cache = this.#cache, text = KEYS[key - 1], call = { op: "get", key };
    if (choice < 0.5) this.#call(call, () => amountOf(cache.get(text)), found);
    else if (choice < 0.6) this.#call(call, () => amountOf(cache.peek(text)), found);
    else if (choice < 0.7) this.#call(call, () => cache.has(text), isFound);
    else if (choice < 0.85) {
      this.#call({ op: "read", key }, () => cache.read(text, amountOf), found);
    } else {
      this.#call(call, () => cache.remainingTtl(text), (leftMs) => ({
        "result.expiry": leftMs === undefined ? 0 : timeOf(leftMs + this.#actor.readAtMs!),
      }));
    }
  }

  set({ key, value, size, ttl }: Draw): void {
    const call = { op: "set", key, value, size, ttl: ttlOf(ttl) };
    const bytes = size === TOO_LARGE
      ? new Uint8Array(2 * TOO_LARGE_BYTES)
      : this.image.valueOf(value, size);
    this.#call(call, () => this.#cache.set(KEYS[key - 1], bytes, { ttl }), isStored);
  }

  delete({ key }: Draw): void {
    this.#call({ op: "delete", key }, () => this.#cache.delete(KEYS[key - 1]), isFound);
  }

  update({ key, value, size, ttl, choice }: Draw): void {
    const cache = this.#cache, text = KEYS[key - 1], bytes = this.image.valueOf(value, size);
    const call = { op: "update", key, value, size, ttl: ttlOf(ttl) };
    if (choice < 0.25) {
      this.#call(
        { ...call, op: "setIfAbsent" },
        () => cache.setIfAbsent(text, bytes, ttl),
        isStored,
      );
    } else if (choice < 0.45) {
      this.#call({ ...call, op: "touch" }, () => cache.touch(text, ttl), isStored);
    } else {
      const next = choice < 0.85 ? bytes : undefined;
      let current: number | undefined;
      this.#call(
        { ...call, value: next ? value : 0 },
        () => cache.update(text, (old) => (current = amountOf(old), next), ttl),
        (result) => ({ ...found(current), ...isStored(amountOf(result) === value) }),
      );
    }
  }

  /** Takes a lease, or else ends one, whose bytes must be what they were. */
  lease({ key, choice }: Draw): void {
    const leases = this.#leases;
    if (choice < leases.size / PLACES) {
      const [place, [lease, amount]] = [...leases][Math.floor(choice * PLACES)];
      const seen = amountOf(lease.view);
      once(() => assertEquals(seen, amount, "A lease's bytes have changed."));
      leases.delete(place);
      this.#call({ op: "release", place }, () => lease.release());
      return;
    }
    const acquire = () => {
      const lease = this.#cache.acquire(KEYS[key - 1]);
      if (lease === undefined) return undefined;
      const places = once(() => this.image.leasesOf(this.#actor.slot));
      const place = 1 + places.findIndex((name, i) => name !== 0 && !leases.has(i + 1));
      leases.set(place, [lease, amountOf(lease.view)!]);
      return leases.get(place)![1];
    };
    this.#call({ op: "acquire", key }, acquire, found);
  }

  /** Only its first steps are in this turn. `#watchLoads` reports each of its looks and changes. */
  fetch({ key, value, size, ttl, choice }: Draw): void {
    const digit = (n: number) => Math.floor(choice * 10 ** n) % 10;
    const loader = async () => {
      if (digit(1) < 8) await this.loop.later();
      if (digit(2) < 2) throw new Error("The load has failed.");
      return this.image.valueOf(value, size);
    };
    this.#cache.fetch(KEYS[key - 1], loader, {
      ttl: digit(3) === 0 ? () => 0 : ttl,
      staleWhileRevalidate: digit(4) < 4 ? digit(4) + 1 : 0,
      staleIfError: digit(5) < 3 ? 3 : 0,
      refresh: digit(6) < 3,
      loadTimeoutMs: digit(7) < 2 ? digit(7) : undefined,
    }).catch(() => {});
  }

  count({ choice }: Draw): void {
    if (choice < 0.3) return void this.#call({ op: "stats" }, () => this.#cache.stats());
    // Behind a held latch it is only an estimate.
    this.#call({ op: "size" }, () => this.#cache.size, (size) => ({
      [`outcome = "counted" => me[${this.#actor.slot}].number = ${size}`]: true,
    }));
  }

  walk({ choice }: Draw): void {
    if (choice < 0.3) return void this.#call({ op: "clear" }, () => this.#cache.clear());
    const iterate = () => {
      let count = 0;
      for (const [text, bytes] of this.#cache) {
        const amount = amountOf(bytes)!;
        count++;
        once(() => {
          assertEquals(text, KEYS[amount % 100 - 1], "An iterator gave a key another's value.");
          this.recorder.expect(this.#actor, found(amount));
        });
      }
      return count;
    };
    this.#call({ op: "entries" }, iterate, (number) => ({ number }));
  }

  configure({ key, ttl, choice }: Draw): void {
    if (ttl !== undefined && choice < 0.5) {
      this.#call({ op: "setTtl", ttl: ttlOf(ttl) }, () => this.#cache.configure({ ttl }));
      return;
    }
    const maxEntries = key, maxBytes = 1 + Math.floor(16 * choice);
    this.#call(
      { op: "configure", maxEntries, maxBytes },
      () => this.#cache.configure({ maxEntries, maxBytes: maxBytes * this.image.sizeBytes }),
    );
  }

  reopen(): void {
    this.#leases.clear();
    this.#call({ op: "close" }, () => this.#cache.close());
    this.#attach();
  }

  recover(dead: string): void {
    this.#call({ op: "recover" }, () => {
      once(() => this.#actor.w = this.recorder.actors.get(dead)!.slot);
      this.#cache.recover(dead);
    });
  }

  #attach(): void {
    const { name, recorder, image } = this;
    this.#cache = BucketCache.attach(image.core.handle, { owner: name, lockTimeoutMs: 1 });
    const { attachment: { owner, memory, cells }, entries: { clock } } = coreOf(this.#cache);
    const actor = once(() => recorder.actors.set(name, new Actor(owner.slot)).get(name)!);
    this.#actor = actor;
    this.loop.adopt(memory);
    for (const [method, tell] of [["now", "readClock"], ["latest", "beginHold"]] as const) {
      wrap(clock, method, (read) => {
        const nowMs = read();
        once(() => recorder[tell](actor, nowMs));
        return nowMs;
      });
    }
    wrap(cells.deallocator, "free", (free, _, ref) => (once(() => recorder.free(ref)), free()));
    this.#watchLoads();
  }

  #watchLoads(): void {
    const { loads, writer, entries, attachment: { owner } } = coreOf(this.#cache);
    const step = <T>(call: Call, body: () => T, facts?: (result: T) => Facts): T => {
      return this.#isInCall || !owner.isOpen ? body() : this.#step(call, body, facts);
    };
    const read = (result?: { value?: Uint8Array }) => found(amountOf(result?.value));
    const looking = (op: string, ...[key, progress]: Parameters<typeof loads.read>) => ({
      ...{ op, key: keyOf(key), isRefresh: progress.isRefresh, ticket: progress.awaited },
      old: once(() => this.image.nameOf(progress.oldEntry)),
    });
    wrap(loads, "lookFirst", (body, text, { refresh, staleWhileRevalidate: window }) => {
      const call = { op: "get", key: KEYS.indexOf(text) + 1, window };
      return step(call, body, (first) => refresh ? {} : read({ value: undefined, ...first }));
    });
    wrap(loads, "look", (body, key, progress) => {
      return step(looking("look", key, progress!), body, (result) => {
        if (result.kind === "value") return read(result);
        return { outcome: result.kind, number: result.ticket };
      });
    });
    wrap(
      loads,
      "read",
      (body, key, progress) => step(looking("reread", key, progress), body, read),
    );
    wrap(loads, "readWithin", (body, key, window) => {
      return window === 0 ? body() : step({ op: "get", key: keyOf(key), window }, body, read);
    });
    wrap(loads, "isCurrent", (body, key, ticket) => {
      return step({ op: "check", key: keyOf(key) }, body, (is) => ({ [`number = ${ticket}`]: is }));
    });
    wrap(loads, "finish", (body, key, ticket, bytes, { ttl, staleMs: window = 0 }) => {
      const entry = { value: amountOf(bytes)!, size: this.image.sizeOf(bytes), window };
      const call = { op: "finish", key: keyOf(key), ticket, ttl: ttlOf(ttl), ...entry };
      return step(call, body, isStored);
    });
    wrap(loads, "finishUncached", (body, key, ticket) => {
      return step({ op: "uncache", key: keyOf(key), ticket }, body);
    });
    wrap(writer, "abandonLoad", (body, key, _, ticket) => {
      return step({ op: "abandon", key: keyOf(key), ticket }, body);
    });
    wrap(entries.orphans, "flag", (body) => step({ op: "disown" }, body));
  }

  /** As `#step`, for a call whose errors end here. */
  #call<T>(call: Call, body: () => T, facts?: (result: T) => Facts): void {
    try {
      this.#step(call, body, facts);
    } catch (error) {
      if (!(error instanceof LockTimeoutError || error instanceof CapacityError)) throw error;
    }
  }

  #step<T>(call: Call, body: () => T, facts: (result: T) => Facts = () => ({})): T {
    const { recorder } = this, actor = this.#actor;
    once(() => recorder.begin(actor, call));
    this.#isInCall = true;
    let result: T;
    try {
      result = body();
    } catch (error) {
      once(() => {
        if (error instanceof LockTimeoutError) recorder.end(actor, { outcome: "timed out" });
        else if (error instanceof CapacityError) recorder.end(actor, { outcome: "refused" });
        else throw error;
      });
      throw error;
    } finally {
      this.#isInCall = false;
    }
    once(() => recorder.end(actor, { 'outcome = "timed out"': false, ...facts(result) }));
    return result;
  }
}
