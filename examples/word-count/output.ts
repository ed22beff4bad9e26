const SHOWN_CHARACTERS = 60;

/** Escapes whatever a terminal would obey, rather than show. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Control}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u{${character.charCodeAt(0).toString(16)}}`,
  );
}

/** Prints tokens and their counts, if there are any. */
export function printCounts(title: string, entries: Iterable<[string, number]>): void {
  const lines = Array.from(entries, ([token, count]) => {
    const start = [...token].slice(0, SHOWN_CHARACTERS).join("");
    return `${String(count).padStart(10)}  ${printable(start)}${start === token ? "" : "…"}`;
  });
  if (lines.length > 0) console.log(["", printable(title), ...lines].join("\n"));
}

/** Ends the program with the cause, on one line. */
export function fail(error: unknown): never {
  console.error(printable(error instanceof Error ? error.message : String(error)));
  Deno.exit(1);
}
