// Several workers' attachments of one FileTier, in a simulation.
import { assertEquals } from "@std/assert";
import { Layout } from "../../../../src/base/memory/region.ts";
import { Slots } from "../../../../src/base/owners/slots.ts";
import { Lives, MAIN_THREAD } from "../../../base/recovery/lives.ts";
import { bytesOf } from "../support.ts";
import { EventLoop } from "./event_loop.ts";
import { SimulatedFile } from "./simulated_file.ts";
import { tiers as source } from "./stepped_source.ts";

/** Seven buckets. */
const CAPACITY_BYTES = 2 ** 17;
/** Values whose entries take a quarter of a bucket, a whole one, and two whole ones. */
export const [SMALL, LARGE, TWO_PIECES] = [3500, 12_000, 26_000];

/** It follows the table of attachments. */
export const LATCH_WORD = new Layout().end + Slots.words(128);

/** Every byte of a value is its number, from 1. A key with no entry has 0. */
function callsOf(loop, tier) {
  const write = (key, entry?) => loop.await(() => tier.write([{ key: bytesOf(key), entry }]));
  return {
    loop,
    tier,
    set: (key, number, length) =>
      write(key, { value: new Uint8Array(length).fill(number), expiresAt: Infinity, tag: 0 }),
    delete: (key) => write(key),
    clear: () => loop.await(() => tier.clear()),
    get(key) {
      const value = loop.run(() => tier.get(bytesOf(key)))?.value ?? [0];
      assertEquals(value.at(-1), value[0], "A value is made of two.");
      return value[0];
    },
  };
}

export class SimulatedFileTier {
  readonly file = new SimulatedFile(CAPACITY_BYTES);
  /** The test's own attachment. */
  readonly driver;
  readonly #run;
  readonly #lives = new Lives();
  readonly #handle;

  constructor(run) {
    const opening = () => source.FileTier.open("/tier", { capacity: CAPACITY_BYTES });
    this.#run = run;
    this.#handle = new EventLoop().await(opening).handle;
    this.#lives.watch(this.#handle);
    this.driver = this.#attach(MAIN_THREAD);
    run.onCrash = (dead) => this.#lives.end(dead.name);
  }

  worker(name) {
    return this.#run.worker(name, () => this.#attach(name));
  }

  #attach(owner) {
    const loop = new EventLoop();
    const attach = () => source.FileTier.attach(this.#handle, { owner });
    return callsOf(loop, this.#lives.as(owner, () => loop.await(attach)));
  }
}
