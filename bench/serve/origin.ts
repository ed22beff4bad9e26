// What stands behind the caches: it takes this long, and gives a page's path over and over.
export const ORIGIN_MS = 5;
export const PAGE_BYTES = 4096;
