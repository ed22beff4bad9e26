import { BucketCache, type Codec, codecs } from "@coppice/kernel";
import { forward } from "./forward.ts";

/** When the origin made it, for how long it is fresh, its headers and its body. */
type Page = [madeAt: number, ttl: number, headers: [string, string][] | null, body: Uint8Array];

const UNCACHEABLE_MS = 5000;
/** Stands for a page that may not be cached, so that its requests do not queue for one load. */
const UNCACHEABLE: Page = [0, UNCACHEABLE_MS, null, new Uint8Array()];
/** A page is served for this long after its lifetime, if the origin cannot be reached or fails. */
const STALE_IF_ERROR_MS = 600_000;
/** With one of these, a shared cache may not serve a page once it is stale (RFC 9111, 4.2.4). */
const NEVER_STALE = /must-revalidate|proxy-revalidate|s-maxage/i;

/** The origin has answered with a 5xx. */
class OriginError extends Error {}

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
  const values = codecs.tuple(codecs.number, codecs.number, codecs.json, codecs.bytes) as Codec<
    Page
  >;
  const pages = BucketCache.create({ capacity: 64 * 2 ** 20, values });

  async function load(url: string): Promise<Page> {
    const response = await forward(new Request(url));
    const ageMs = 1000 * (Number(response.headers.get("age")) || 0);
    const ttl = lifetimeMs(response) - ageMs;
    if (ttl <= 0) {
      await response.body?.cancel();
      if (response.status >= 500) throw new OriginError();
      return UNCACHEABLE;
    }
    const body = new Uint8Array(await response.arrayBuffer());
    return [Date.now() - ageMs, ttl, [...response.headers], body];
  }

  /** However many requests miss at once, one loads and the others await it. */
  async function pageAt(url: string): Promise<Page> {
    try {
      const options = { ttl: (page: Page) => page[1], staleIfError: STALE_IF_ERROR_MS };
      const page = await pages.fetch(url, load, options);
      const control = new Headers(page[2] ?? []).get("cache-control") ?? "";
      // Only `fetch` sees a stale entry.
      return NEVER_STALE.test(control) && !pages.has(url) ? UNCACHEABLE : page;
    } catch (error) {
      if (!(error instanceof OriginError)) throw error;
      // With no old page to serve, visitors get the origin's own answer.
      pages.setIfAbsent(url, UNCACHEABLE, { ttl: UNCACHEABLE_MS });
      return UNCACHEABLE;
    }
  }

  return async (request) => {
    const { pathname, search } = new URL(request.url);
    const url = origin + pathname + search;
    const isPersonal = request.headers.has("authorization") || request.headers.has("cookie");
    const isShared = request.method === "GET" && !isPersonal;
    const [madeAt, , headers, body] = isShared ? await pageAt(url) : UNCACHEABLE;
    if (headers === null) return forward(new Request(url, request));
    const response = new Response(body as Uint8Array<ArrayBuffer>, { headers });
    response.headers.set("age", String(Math.floor((Date.now() - madeAt) / 1000)));
    return response;
  };
}
