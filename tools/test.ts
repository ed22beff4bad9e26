// `deno task test [paths and flags of deno test]`. With no path: every test and every doc example.
// tests/docs runs the code in the manual.
import { existsSync } from "node:fs";
import config from "../deno.json" with { type: "json" };
import { withImportFlags } from "./import_map.ts";

const DOCUMENTED = ["src/", ...Object.values(config.exports)];
const EVERYTHING = ["--parallel", "--doc", "tests/", ...DOCUMENTED];

if (Deno.build.os === "windows") {
  console.warn("Skipping the tests and examples of /processes, which needs Linux or macOS.");
  // Deno does not ignore a file that it is given by name.
  EVERYTHING.splice(EVERYTHING.indexOf(config.exports["./processes"]), 1);
  EVERYTHING.push("--ignore=tests/sharing/processes,src/sharing/processes");
}

const hasPath = Deno.args.some((arg) => existsSync(arg) || /^[^-/].*(\/|\.ts$|\.md$)/.test(arg));
const args = hasPath ? Deno.args : [...EVERYTHING, ...Deno.args];
const { code } = await withImportFlags((flags) =>
  new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", "--no-check", "--unstable-kv", ...flags, ...args],
    // One more than there are cores, since many tests wait for a timer, a server or the disk.
    env: { DENO_JOBS: Deno.env.get("DENO_JOBS") ?? `${navigator.hardwareConcurrency + 1}` },
  }).spawn().status
);
Deno.exit(code);
