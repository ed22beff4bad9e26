// Gives a contender a process of its own, so that its garbage and its call sites slow no other.
// This file is also that process's entry point.
import { fork } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

type Methods = Record<string, (...args: unknown[]) => unknown>;
type Request = { module: string; name: string; args: unknown[] } | {
  method: string;
  args: unknown[];
};
type Reply = { result: unknown } | { error: string };

/** An object in another process. Arguments and results must survive JSON. */
export type Isolated<T> =
  & {
    [M in keyof T]: T[M] extends (...args: infer A) => infer R ? (...args: A) => Promise<Awaited<R>>
      : never;
  }
  & {
    /** Calls the object's own `close`, if it has one, and ends the process. */
    close(): Promise<void>;
  };

/**
 * Calls `name(...args)`, an export of `module`, in a new process, and stands in for the object
 * that it returns. Await each call before the next. Let the object time its own work: a call
 * costs about a millisecond. There, `gc()` is defined.
 */
export async function isolate<T>(
  module: URL | string,
  name: string,
  ...args: unknown[]
): Promise<Isolated<T>> {
  const child = fork(fileURLToPath(import.meta.url), {
    execArgv: ["--expose-gc", "--max-old-space-size=8192"],
  });
  let pending: PromiseWithResolvers<unknown>;
  const exited = new Promise((resolve) => child.on("exit", resolve));
  exited.then((code) => pending.reject(new Error(`${name}() exited with code ${code}.`)));
  child.on("message", (reply: Reply) => {
    if ("error" in reply) pending.reject(new Error(reply.error));
    else pending.resolve(reply.result);
  });
  function ask(request: Request): Promise<unknown> {
    pending = Promise.withResolvers();
    child.send(request);
    return pending.promise;
  }
  async function close(): Promise<void> {
    if (child.connected) await ask({ method: "close", args: [] }).finally(() => child.kill());
    await exited;
  }
  await ask({ module: String(module), name, args });
  return new Proxy({ close, then: undefined }, {
    get: (own, method: string) =>
      method in own ? own[method as "close"] : (...args: unknown[]) => ask({ method, args }),
  }) as Isolated<T>;
}

if (import.meta.main) {
  let subject: Methods;
  const answer = async (request: Request): Promise<unknown> => {
    if ("module" in request) {
      subject = await (await import(request.module))[request.name](...request.args);
    } else if (request.method !== "close" || "close" in subject) {
      return await subject[request.method](...request.args);
    }
  };
  process.on("disconnect", () => process.exit());
  process.on("message", (request: Request) => {
    answer(request).then(
      (result) => process.send!({ result }),
      (error) => process.send!({ error: String(error?.stack ?? error) }),
    );
  });
}
