import { BucketCache, type Codec, codecs } from "@coppice/kernel";
import { forward } from "./forward.ts";

/** When the origin made it, its headers and its body. */
type Page = [madeAt: number, headers: [string, string][] | null, body: Uint8Array];

/** Stands for a page that may not be cached, so that its requests do not queue for one load. */
const UNCACHEABLE: Page = [0, null, new Uint8Array()];
const UNCACHEABLE_MS = 5000;

/** For how long a shared cache may keep a response, by its own headers. */
function lifetimeMs({ status, headers }: Response): number {
  const control = headers.get("cache-control") ?? "";
  const varies = !/^(accept-encoding)?$/i.test(headers.get("vary") ?? "");
  if (status !== 200 || varies || headers.has("set-cookie")) return 0;
  if (/private|no-store|no-cache/i.test(control)) return 0;
  const seconds = /s-maxage=(\d+)/i.exec(control) ?? /max-age=(\d+)/i.exec(control);
  return 1000 * Number(seconds?.[1] ?? 0);
}

export function cacheInFrontOf(address: string): (request: Request) => Promise<Response> {
  const { origin } = new URL(address);
  const values = codecs.tuple(codecs.number, codecs.json, codecs.bytes) as Codec<Page>;
  const pages = BucketCache.create({ capacity: 64 * 2 ** 20, values, ttl: UNCACHEABLE_MS });

  async function load(url: string): Promise<Page> {
    const response = await forward(new Request(url));
    const ageMs = 1000 * (Number(response.headers.get("age")) || 0);
    const ttl = lifetimeMs(response) - ageMs;
    if (ttl <= 0) {
      await response.body?.cancel();
      return UNCACHEABLE;
    }
    const body = new Uint8Array(await response.arrayBuffer());
    const page: Page = [Date.now() - ageMs, [...response.headers], body];
    // A `set` during a load wins over it: that is how a loader chooses the lifetime.
    pages.set(url, page, { ttl });
    return page;
  }

  return async (request) => {
    const { pathname, search } = new URL(request.url);
    const url = origin + pathname + search;
    const isPersonal = request.headers.has("authorization") || request.headers.has("cookie");
    const isShared = request.method === "GET" && !isPersonal;
    // However many requests miss at once, one loads and the others await it.
    const [madeAt, headers, body] = isShared ? await pages.fetch(url, load) : UNCACHEABLE;
    if (headers === null) return forward(new Request(url, request));
    const response = new Response(body as Uint8Array<ArrayBuffer>, { headers });
    response.headers.set("age", String(Math.floor((Date.now() - madeAt) / 1000)));
    return response;
  };
}
