// deno.json describes the package to JSR, and package.json to npm. They must say the same.
import { Problem } from "../checks.ts";

interface Description<Target = unknown> {
  readonly name: string;
  readonly version: string;
  readonly exports: Record<string, Target>;
}

export function tarballName({ name, version }: Description): string {
  return `${name.replace("@", "").replace("/", "-")}-${version}.tgz`;
}

const moduleName = (entry: string): string => entry.replace(/^\.\/(.*)\.ts$/, "$1");

/** The entry points' files, with no extension. */
export function moduleNames(config: Description<string>): string[] {
  return Object.values(config.exports).map(moduleName);
}

/**
 * In any one program, `import` and `require` must reach the same build: two would have two of each
 * class, error and codec. Whatever can `require` an ES module gets those both ways. Any other Node
 * gets the CommonJS build both ways, and imports it through a wrapper.
 */
function conditionsFor(name: string): object {
  const esm = `./dist/lib/${name}.js`;
  return {
    types: { require: `./dist/cjs/${name}.d.ts`, default: `./dist/lib/${name}.d.ts` },
    bun: esm,
    deno: esm,
    module: esm,
    "module-sync": esm,
    require: `./dist/cjs/${name}.js`,
    node: `./dist/cjs/${name}.mjs`,
    default: esm,
  };
}

export function checkManifest(
  config: Description<string> & { imports: Record<string, string> },
  manifest: Description & { dependencies: Record<string, string> },
): void {
  function agree(what: string, actual: unknown, expected: unknown): void {
    // As text, since the order of conditions matters.
    const [has, needs] = [actual, expected].map((value) => JSON.stringify(value));
    if (has === needs) return;
    throw new Problem(`package.json has ${has} for ${what}, but deno.json needs ${needs}.`);
  }
  agree("its name", manifest.name, config.name);
  agree("its version", manifest.version, config.version);
  for (const [name, entry] of Object.entries(config.exports)) {
    agree(`the export "${name}"`, manifest.exports[name], conditionsFor(moduleName(entry)));
  }
  for (const [name, version] of Object.entries(manifest.dependencies)) {
    agree(name, `npm:${name}@${version}`, config.imports[name]);
  }
}
