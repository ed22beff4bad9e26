// A cluster as one of its nodes sees it. `CLUSTER NODES` gives a line for each node:
//
//   id address flags master ping-sent pong-received epoch link-state slots…
//
// A slot on its way out of the node that was asked is written `[slot->-id of its next master]`.
import type { Server } from "./clients.ts";

const FLAGS_FIELD = 2;
const LINK_FIELD = 7;
const FIRST_SLOT_FIELD = 8;

export interface Topology {
  /** The id of the node that was asked. */
  readonly ownId: string;
  /** Whether that node is in touch with each master that has slots, by the master's id. */
  readonly masters: ReadonlyMap<string, boolean>;
  /** The ids of the nodes that it is moving slots to. */
  readonly importers: readonly string[];
}

export async function readTopology(server: Server): Promise<Topology> {
  const text = String(await server.send(["cluster", "nodes"]));
  const masters = new Map<string, boolean>();
  let ownId = "";
  for (const line of text.trim().split("\n")) {
    const fields = line.trim().split(" ");
    const [id] = fields;
    const flags = fields[FLAGS_FIELD];
    if (flags.includes("myself")) ownId = id;
    if (fields.length <= FIRST_SLOT_FIELD) continue;
    masters.set(id, fields[LINK_FIELD] === "connected" && !/\bfail\b/.test(flags));
  }
  const importers = Array.from(text.matchAll(/->-(\w+)\]/g), ([, id]) => id);
  return { ownId, masters, importers };
}

/** Whether a master has been replaced, lost or found again. A new one loses nothing. */
export function hasMasterChanged(before: Topology, after: Topology): boolean {
  return [...before.masters].some(([id, isInTouch]) => after.masters.get(id) !== isInTouch);
}
