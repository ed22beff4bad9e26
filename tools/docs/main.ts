// `deno task docs`: writes the API reference in docs/api, from the doc comments.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { FOLDER, renderPages } from "./pages.ts";

const pages = renderPages();
rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER);
for (const [file, text] of pages) writeFileSync(new URL(file, FOLDER), text);
console.log(`Wrote ${pages.size} pages in docs/api.`);
