// The subjects of `deno task conform allocator`: one for each of its specs.
import type { Subject } from "../../harness/mod.ts";
import arena from "./arena/traces.ts";
import heap from "./heap/traces.ts";
import reclamation from "./reclamation/traces.ts";

export default [arena, reclamation, heap] satisfies Subject[];
