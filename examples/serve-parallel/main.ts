// One cache for all the workers of a server. Its statistics are at /metrics.
//
//   deno serve --parallel --host 127.0.0.1 examples/serve-parallel/main.ts
import { BucketCache, codecs, formatPrometheus, rendezvous } from "@coppice/kernel";

// Every worker runs this module. The first creates the cache, and all attach to it.
const options = { capacity: 64 * 2 ** 20, values: codecs.string, ttl: 60_000 };
const pages = BucketCache.attach(
  await rendezvous("pages", () => BucketCache.create(options).handle),
);

/** Stands for your slow work, such as a query. */
async function render(path: string): Promise<string> {
  await new Promise((resolve) => setTimeout(resolve, 100));
  return `${path} was rendered by ${pages.owner} at ${new Date().toISOString()}\n`;
}

export default {
  async fetch(request: Request): Promise<Response> {
    const { pathname } = new URL(request.url);
    if (pathname === "/metrics") {
      const headers = { "content-type": "text/plain; version=0.0.4" };
      return new Response(formatPrometheus({ pages }), { headers });
    }
    // One worker renders a page, and the requests of all the others await it.
    const page = await pages.fetch(pathname, render);
    return new Response(page, { headers: { "x-served-by": pages.owner } });
  },
} satisfies Deno.ServeDefaultExport;
