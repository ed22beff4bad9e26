import { isError } from "../../../base/errors/errors.ts";
import type { Argument, Client } from "./clients.ts";
import { isRedirection } from "./cluster.ts";
import { slotOf, withPrefix } from "./hash_slots.ts";

/** Something to do to one key. */
interface Named {
  readonly name: Argument;
}

type Send<T> = (items: readonly T[]) => Promise<unknown>;

/** Waits for them all, so that nothing of a call that has failed can land after it. */
export async function settleAll(calls: readonly Promise<unknown>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(calls)) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}

/** Sends a batch in as few commands as the server takes: one, or in cluster mode one for a slot. */
export class Batches {
  readonly #keyPrefix: string;
  #isBySlot: boolean;

  constructor(client: Client) {
    this.#keyPrefix = client.keyPrefix;
    this.#isBySlot = client.isCluster;
  }

  async send<T extends Named>(items: readonly T[], send: Send<T>): Promise<void> {
    if (!this.#isBySlot) {
      try {
        await send(items);
        return;
      } catch (error) {
        // The server is in cluster mode, and has run none of it.
        if (!(isError(error) && error.message.includes("CROSSSLOT"))) throw error;
        this.#isBySlot = true;
      }
    }
    await settleAll(this.#groupBySlot(items).map((group) => this.#sendToSlot(group, send)));
  }

  #groupBySlot<T extends Named>(items: readonly T[]): T[][] {
    const groups = new Map<number, T[]>();
    for (const item of items) {
      const slot = slotOf(withPrefix(this.#keyPrefix, item.name));
      if (!groups.has(slot)) groups.set(slot, []);
      groups.get(slot)!.push(item);
    }
    return [...groups.values()];
  }

  async #sendToSlot<T extends Named>(group: readonly T[], send: Send<T>): Promise<void> {
    try {
      await send(group);
    } catch (error) {
      if (group.length === 1 || !isRedirection(error)) throw error;
      // The keys of a slot that is moving are on two masters.
      await settleAll(group.map((item) => send([item])));
    }
  }
}
