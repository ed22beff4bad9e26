// An edge function, as for Deno Deploy: a response cache in front of the server at ORIGIN.
//
//   ORIGIN=http://127.0.0.1:3000 deno run --allow-net --allow-env=ORIGIN examples/edge-cache/main.ts
//
// Instances share no memory. Each has a cache of its own, which starts empty, so the origin gets one
// load of a page from each instance, in each of the page's lifetimes.
import { cacheInFrontOf } from "./cache.ts";

const origin = Deno.env.get("ORIGIN");
if (origin === undefined) throw new Error("Set ORIGIN to the address of the server to cache.");
Deno.serve(cacheInFrontOf(origin));
