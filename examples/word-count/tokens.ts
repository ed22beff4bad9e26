// A token is a run of anything but Unicode whitespace. A stray byte-order mark counts as a space.
// Tokens are compared as they are written: neither case nor accents are normalised.
import { createHash } from "node:crypto";

const TOKEN = /[^\s\u0085]+/g;
const SPACE = /[\s\u0085]/;
/** A key may have 32,767 bytes, and a UTF-16 unit takes at most three. */
const LONGEST = 10_000;
const KEPT = 64;

/**
 * Makes a token fit in a key, by replacing most of a very long one with a hash. It is still counted
 * once, and apart from every other. Shortening the start of a token first gives the same result,
 * so no token is ever held whole.
 */
function shorten(token: string): string {
  let head = "";
  let at = 0;
  while (head.length + token.length - at > LONGEST) {
    let end = at + LONGEST - head.length;
    if (token.codePointAt(end - 1)! > 0xffff) end--;
    const part = head + token.slice(at, end);
    const hash = createHash("sha256").update(part).digest("hex");
    head = `${part.slice(0, KEPT).toWellFormed()}…${hash}`;
    at = end;
  }
  return head + token.slice(at);
}

export function tokensOf(text: string): string[] {
  return text.match(TOKEN)?.map((token) => token.length > LONGEST ? shorten(token) : token) ?? [];
}

/** Moves the cuts between pieces of text, so that none falls inside a token. */
export async function* cutAtSpaces(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let unfinished = "";
  for await (const text of texts) {
    let cut = SPACE.test(text) ? text.length : 0;
    while (cut > 0 && !SPACE.test(text[cut - 1])) cut--;
    if (cut > 0) yield unfinished + text.slice(0, cut);
    unfinished = shorten((cut > 0 ? "" : unfinished) + text.slice(cut));
  }
  yield unfinished;
}
