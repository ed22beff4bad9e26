// `deno task test [paths and flags of deno test]`
import { withImportFlags } from "./import_map.ts";

const { code } = await withImportFlags((flags) =>
  new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", "--no-check", "--unstable-kv", ...flags, ...Deno.args],
  }).spawn().status
);
Deno.exit(code);
