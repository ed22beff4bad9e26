// Only compiled. A class is one type, whether it was required or imported.
import { TieredCache } from "@coppice/kernel/tiers";
import { cache } from "./required.cjs";

export const height: number | undefined = await new TieredCache(cache, []).get("oak");
