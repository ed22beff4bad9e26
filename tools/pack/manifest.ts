// deno.json describes the package to JSR, and package.json to npm. They must say the same.
import { Problem } from "../checks.ts";

interface Description {
  readonly name: string;
  readonly version: string;
  readonly exports: Record<string, string>;
}

export function tarballName({ name, version }: Description): string {
  return `${name.replace("@", "").replace("/", "-")}-${version}.tgz`;
}

export function checkManifest(
  config: Description & { imports: Record<string, string> },
  manifest: Description & { dependencies: Record<string, string> },
): void {
  function agree(what: string, actual: string | undefined, expected: string): void {
    if (actual === expected) return;
    throw new Problem(`package.json has ${actual} for ${what}, but deno.json needs ${expected}.`);
  }
  agree("its name", manifest.name, config.name);
  agree("its version", manifest.version, config.version);
  for (const [name, entry] of Object.entries(config.exports)) {
    agree(
      `the export "${name}"`,
      manifest.exports[name],
      entry.replace(/^\.\/(.*)\.ts$/, "./dist/lib/$1.js"),
    );
  }
  for (const [name, version] of Object.entries(manifest.dependencies)) {
    agree(name, `npm:${name}@${version}`, config.imports[name]);
  }
}
