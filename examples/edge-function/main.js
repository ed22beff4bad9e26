// `deno serve --host 127.0.0.1 main.js`, or bundle it as a Cloudflare Worker.
import { BucketCache } from "@coppice/kernel";

const answers = BucketCache.create({ capacity: 16 * 2 ** 20, ttl: 60_000 });

async function query(path) {
  await new Promise((resolve) => setTimeout(resolve, 100)); // Your slow work.
  return { path, id: crypto.randomUUID() };
}

export default {
  async fetch(request, _env, context) {
    const answer = answers.fetch(new URL(request.url).pathname, query);
    context?.waitUntil(answer); // Cloudflare would drop the load if this visitor left.
    return Response.json(await answer);
  },
};
