// `fetch` is made for a client, not for a proxy: it may unpack a body, and yet leave the headers that
// describe the packed one. Runtimes differ in what they unpack, so this looks at the bytes.

/** They describe one connection, and end with it (RFC 9110, section 7.6.1). */
const HOP_BY_HOP = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
];

/** How a packed body starts. Brotli has no such mark. */
const MARKS = new Map([
  ["gzip", [0x1f, 0x8b]],
  ["x-gzip", [0x1f, 0x8b]],
  ["deflate", [0x78]],
  ["zstd", [0x28, 0xb5, 0x2f, 0xfd]],
]);
const LONGEST_MARK = 4;
const MOST_PEEKED_BYTES = 2 ** 20;

function endToEnd(headers: Headers): Headers {
  const kept = new Headers(headers);
  const named = headers.get("connection")?.match(/[\w-]+/g) ?? [];
  for (const name of [...HOP_BY_HOP, ...named]) kept.delete(name);
  return kept;
}

/** A body's first bytes, and its length, counted as far as `enough`. It leaves the body unread. */
async function peek(response: Response, enough: number) {
  const reader = response.clone().body!.getReader();
  const start: number[] = [];
  let length = 0;
  while (length < enough) {
    const { value } = await reader.read();
    if (value === undefined) break;
    start.push(...value.subarray(0, LONGEST_MARK - start.length));
    length += value.length;
  }
  // It settles only when the other copy has been read.
  reader.cancel().catch(() => {});
  return { start, length };
}

async function wasUnpacked(response: Response): Promise<boolean> {
  const { headers, body } = response;
  const coding = headers.get("content-encoding")?.toLowerCase().split(",").at(-1)?.trim() ?? "";
  const mark = MARKS.get(coding);
  if (body === null || (mark === undefined && coding !== "br")) return false;
  const packedLength = Number(headers.get("content-length") ?? Infinity);
  const isCounted = packedLength < MOST_PEEKED_BYTES;
  const { start, length } = await peek(response, isCounted ? packedLength + 1 : LONGEST_MARK);
  if (isCounted && length !== packedLength) return true;
  return mark === undefined ? !isCounted : mark.some((byte, i) => start[i] !== byte);
}

/** Sends a request on, and returns a response whose headers are true of its body. */
export async function forward(request: Request): Promise<Response> {
  const asked = endToEnd(request.headers);
  // `fetch` then asks only for the codings that it unpacks.
  asked.delete("accept-encoding");
  const response = await fetch(request, { headers: asked, redirect: "manual" });
  const headers = endToEnd(response.headers);
  if (await wasUnpacked(response)) {
    headers.delete("content-encoding");
    headers.delete("content-length");
    // A strong tag stands for the very bytes.
    const tag = headers.get("etag");
    if (tag?.startsWith('"')) headers.set("etag", `W/${tag}`);
  }
  const { body, status, statusText } = response;
  return new Response(body, { status, statusText, headers });
}
