// Takes away what an edge runtime may lack, as its argument says, and only then loads the kernel.
const LACKS = {
  "no SharedArrayBuffer": () => delete globalThis.SharedArrayBuffer,
  "a false SharedArrayBuffer": () => globalThis.SharedArrayBuffer = ArrayBuffer,
  "no Atomics.wait": () => delete Atomics.wait && delete Atomics.waitAsync,
};

const [lack] = Deno.args;
LACKS[lack]();
for (const name of ["Worker", "BroadcastChannel", "navigator", "process", "Buffer", "Deno"]) {
  delete globalThis[name];
}
const { expectUnshared, workAlone } = await import("./alone.js");
await workAlone();
if (lack.endsWith("SharedArrayBuffer")) expectUnshared();
console.log("OK a map and a cache worked");
