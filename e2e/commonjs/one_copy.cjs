// `require` and `import` give the same classes, errors and codecs, from every entry point.
const { deepStrictEqual, ok, strictEqual } = require("node:assert");
const { name, exports: entries } = require("@coppice/kernel/package.json");

async function main() {
  let count = 0;
  for (const entry of Object.keys(entries).filter((entry) => entry !== "./package.json")) {
    const specifier = name + entry.slice(1);
    const required = require(specifier);
    const imported = await import(specifier);
    deepStrictEqual(Object.keys(required).sort(), Object.keys(imported).sort());
    for (const key of Object.keys(imported)) strictEqual(required[key], imported[key], key);
    count += Object.keys(imported).length;
  }
  ok(count > 0);
  console.log(`OK ${count} exports, from ${/dist.(\w+)/.exec(require.resolve(name))[1]}`);
}

main();
