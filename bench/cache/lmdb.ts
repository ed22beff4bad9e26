// lmdb never evicts, so only its reads are timed.
import { open as openMap } from "../map/lmdb.ts";
import { shapeOf } from "../map/shapes.ts";
import type { Store, Workload } from "./store.ts";

export function open({ entries }: Workload): Store {
  const map = openMap(shapeOf({ shape: "standard", entries }));
  return { ...map, size: () => map.scan(false).count };
}
