// The entry point of a worker that works until it is killed.
import { workerData } from "node:worker_threads";
import { holdLifeline } from "../../mod.ts";
import { Gate } from "./ledger.ts";
import { type Parcel, unpack } from "./subjects.ts";
import { below } from "./values.ts";
import { Work } from "./work.ts";

export interface Orders {
  lane: number;
  lanes: number;
  lifeline: MessagePort;
  gate: SharedArrayBuffer;
  parcels: Parcel[];
}

/** Deno interrupts a busy worker that is terminated only if it holds a Web Lock. */
function becomeKillable(name: string): Promise<void> | undefined {
  type Locks = { request(name: string, hold: () => Promise<never>): void };
  const locks = (globalThis.navigator as { locks?: Locks } | undefined)?.locks;
  return locks && new Promise((resolve) => locks.request(name, () => new Promise(() => resolve())));
}

async function run({ lane, lanes, lifeline, gate: gateBuffer, parcels }: Orders): Promise<never> {
  const owner = await holdLifeline(lifeline);
  const gate = new Gate(lanes, gateBuffer);
  await becomeKillable(`killable ${owner}`);
  gate.pass(lane);
  const works = parcels.map((parcel) => new Work(unpack(parcel, lanes, owner), lane));
  while (true) {
    // The map has half the work.
    const pending = works[below(2) === 0 ? 0 : 1 + below(works.length - 1)].step();
    if (pending !== undefined) await pending;
    gate.countOperation(lane);
    if (!gate.isClosed) continue;
    for (const work of works) work.releaseLeases();
    gate.pass(lane);
  }
}

await run(workerData);
