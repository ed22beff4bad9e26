// Turns a file's bytes into text. It never guesses a code page: wrong letters would go unnoticed.

const SAMPLE_BYTES = 8192;

function looksLikeUtf32(data: DataView, littleEndian: boolean): boolean {
  for (let at = 0; at + 4 <= data.byteLength; at += 4) {
    const unit = data.getUint32(at, littleEndian);
    if (unit === 0 || unit >= 0x30000) return false;
  }
  return data.byteLength >= 4;
}

/** In UTF-16, a zero byte goes with each Latin letter, and with the spaces of any script. */
function looksLikeUtf16(data: DataView, littleEndian: boolean): boolean {
  let latinLead = 0;
  let spaceLead = 0;
  for (let at = 0; at + 2 <= data.byteLength; at += 2) {
    const unit = data.getUint16(at, littleEndian);
    const low = unit & 0xff;
    latinLead += unit > 0 && unit === low ? 1 : -1;
    if (low === 0x20 || low === 0x0a) spaceLead += unit === low ? 1 : -1;
  }
  return latinLead > 0 || spaceLead > 1;
}

/** The encoding that the start of a file declares, if it has a byte-order mark. */
function markedEncoding([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
}

function detect(start: Uint8Array, given?: string): string {
  const data = new DataView(start.buffer, start.byteOffset, Math.min(start.length, SAMPLE_BYTES));
  if (looksLikeUtf32(data, true) || looksLikeUtf32(data, false)) {
    throw new Error("it is UTF-32. Save it as UTF-8");
  }
  return markedEncoding(start) ?? given ??
    (looksLikeUtf16(data, true) ? "utf-16le" : looksLikeUtf16(data, false) ? "utf-16be" : "utf-8");
}

function countLines(text: string): number {
  let lines = 0;
  for (let at = -1; (at = text.indexOf("\n", at + 1)) >= 0;) lines++;
  return lines;
}

/** The text of a file's chunks. A character may lie across two of them. */
export async function* decode(
  chunks: AsyncIterable<Uint8Array>,
  encoding?: string,
): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let line = 1;
  function next(chunk?: Uint8Array): string {
    try {
      return decoder!.decode(chunk, { stream: chunk !== undefined });
    } catch {
      const { encoding } = decoder!;
      const lenient = new TextDecoder(encoding).decode(chunk);
      // The chunk may start with the end of a good character.
      line += countLines(lenient.replace(/^\uFFFD{1,3}/, "").split("\uFFFD")[0]);
      throw new Error(
        `it is not valid ${encoding.toUpperCase()} near line ${line}. If it is text, save it as ` +
          "UTF-8, or name its encoding, as in --encoding=windows-1252",
      );
    }
  }
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder(detect(chunk, encoding), { fatal: true });
    const text = next(chunk);
    line += countLines(text);
    yield text;
  }
  if (decoder !== undefined) yield next();
}
