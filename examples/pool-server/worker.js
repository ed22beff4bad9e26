// Workers may come and go: the others recover what a dead one held.
import { BucketCache } from "@coppice/kernel";
import { workerData } from "piscina";

const REQUESTS_PER_MINUTE = 100;
const TOO_MANY = { status: 429, type: "text/plain", body: "Try again in a minute.\n" };

const hits = BucketCache.attach(workerData.hits);
const pages = BucketCache.attach(workerData.pages);

/** A page of text, with the lifetime that the origin gives it. */
async function load(path) {
  const signal = AbortSignal.timeout(5000);
  const response = await fetch(workerData.origin + path, { signal, redirect: "error" });
  const { status, headers } = response;
  const body = await response.text();
  if (status >= 500) throw new Error(`The origin answered ${status}.`);
  const control = headers.get("cache-control") ?? "";
  const isShared = status === 200 && !/private|no-store|no-cache/i.test(control);
  const seconds = isShared ? Number(/max-age=(\d+)/i.exec(control)?.[1] ?? 0) : 0;
  return { status, type: headers.get("content-type") ?? "text/plain", body, ttl: 1000 * seconds };
}

export default async function answer({ path, client }) {
  if (hits.increment(client, 1, { ttl: 60_000 }) > REQUESTS_PER_MINUTE) return TOO_MANY;
  return await pages.fetch(path, load, {
    ttl: (page) => page.ttl,
    staleWhileRevalidate: 30_000,
    staleIfError: 600_000,
  });
}
