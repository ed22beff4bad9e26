// Chooses where the tests' `@std` imports come from: JSR, or the adapters in tests/harness/std.
import config from "../deno.json" with { type: "json" };

const root = new URL("../", import.meta.url);

async function reachesJsr(): Promise<boolean> {
  if (Deno.env.get("COPPICE_JSR") === "off") return false;
  const { success } = await new Deno.Command(Deno.execPath(), {
    args: [
      "cache",
      "--no-config",
      config.imports["@std/assert"],
      config.imports["@std/testing"] + "/bdd",
    ],
    stdout: "null",
    stderr: "null",
    signal: AbortSignal.timeout(15_000),
  }).output();
  return success;
}

/** The tests' imports, with the adapters in place of JSR's packages. */
export function localImports(): Record<string, string> {
  const imports: Record<string, string> = {};
  // The peers stand under "scopes" because every `deno task` first downloads all of "imports".
  for (const [name, target] of Object.entries({ ...config.imports, ...config.scopes["./"] })) {
    if (!target.startsWith("npm:")) continue;
    imports[name] = target;
    imports[`${name}/`] = `npm:/${target.slice("npm:".length)}/`;
  }
  imports["@std/assert"] = new URL("tests/harness/std/assert.ts", root).href;
  imports["@std/testing/bdd"] = new URL("tests/harness/std/bdd.ts", root).href;
  return imports;
}

/** Runs `body` with the flags that `deno test` needs to resolve the tests' imports here. */
export async function withImportFlags<T>(body: (flags: string[]) => Promise<T>): Promise<T> {
  if (await reachesJsr()) return await body([]);
  console.error("JSR is out of reach: using the @std adapters in tests/harness/std.");
  const path = await Deno.makeTempFile({ prefix: "coppice-imports-", suffix: ".json" });
  try {
    await Deno.writeTextFile(path, JSON.stringify({ imports: localImports() }));
    return await body(["--import-map", path]);
  } finally {
    await Deno.remove(path);
  }
}
