// Each runtime's way to call C, behind one interface. Addresses are `bigint`s throughout.
import process from "node:process";

type Scalar = "i32" | "i64" | "u64";

/** A C function's type. A `buffer` is the address of a `Uint8Array`'s bytes. */
export interface Signature {
  readonly parameters: readonly (Scalar | "buffer")[];
  readonly result: Scalar;
}

/** A 64-bit result is a number or a `bigint`, as the runtime likes. */
export type CFunction = (...parameters: (number | bigint | Uint8Array)[]) => number | bigint;

export interface Library {
  bind(name: string, signature: Signature): CFunction;
  /** A buffer over memory that is not the runtime's. Nothing frees that with the buffer. */
  view(address: bigint, length: number): ArrayBuffer;
  /** Only on Bun: calls `void f(int)` at this address as the thread is destroyed. */
  atThreadEnd?(address: bigint, argument: number): void;
}

interface DenoApi {
  version: { deno: string };
  dlopen(path: string, symbols: Record<string, Signature>): { symbols: Record<string, CFunction> };
  UnsafePointer: { create(address: bigint): unknown };
  UnsafePointerView: { getArrayBuffer(pointer: unknown, length: number): ArrayBuffer };
}

interface BunFfi {
  dlopen(path: string, symbols: object): { symbols: Record<string, CFunction> };
  toArrayBuffer(address: number, offset: number, length: number, finalizer?: number): ArrayBuffer;
}

interface NodeFfi {
  DynamicLibrary: new (path: string) => { getFunction(name: string, signature: object): CFunction };
  toArrayBuffer(address: bigint, length: number, copies: boolean): ArrayBuffer;
}

interface Koffi {
  load(path: string): { func(name: string, result: string, parameters: string[]): CFunction };
  view(pointer: unknown, length: number): ArrayBuffer;
}

const KOFFI_TYPES = { i32: "int32_t", i64: "int64_t", u64: "uint64_t", buffer: "void *" };
const WITHOUT_COPY = false;
/** Holds the buffers whose finalizers must wait for the thread's end, whatever else is collected. */
const KEPT = Symbol.for("@coppice/kernel finalizers");

const host = globalThis as { Deno?: DenoApi; Bun?: unknown; [KEPT]?: ArrayBuffer[] };

/** The name is a variable, so that no bundler or registry looks for what one runtime alone has. */
function importOptional<T>(name: string): Promise<T> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ name);
}

function openInDeno(deno: DenoApi, path: string): Library {
  const [major, minor] = deno.version.deno.split(".").map(Number);
  // In older ones, what `node:fs` calls a descriptor is a number that means nothing to C.
  if (major === 2 ? minor < 9 : major < 2) {
    throw new TypeError(`Sharing across processes needs Deno 2.9: this is ${deno.version.deno}.`);
  }
  return {
    bind: (name, signature) => deno.dlopen(path, { [name]: signature }).symbols[name],
    view: (address, length) =>
      deno.UnsafePointerView.getArrayBuffer(deno.UnsafePointer.create(address), length),
  };
}

async function openInBun(path: string): Promise<Library> {
  const ffi = await importOptional<BunFfi>("bun:ffi");
  return {
    bind(name, { parameters, result }): CFunction {
      const args = parameters.map((type) => type === "buffer" ? "ptr" : type);
      return ffi.dlopen(path, { [name]: { args, returns: result } }).symbols[name];
    },
    view: (address, length) => ffi.toArrayBuffer(Number(address), 0, length),
    atThreadEnd(address, argument): void {
      // A finalizer is given its buffer's address, which here is the argument. Nothing reads it.
      host[KEPT] ??= [];
      host[KEPT].push(ffi.toArrayBuffer(argument, 0, 1, Number(address)));
    },
  };
}

async function openInNode(path: string): Promise<Library> {
  const ffi = await importOptional<NodeFfi>("node:ffi");
  const loaded = new ffi.DynamicLibrary(path);
  const library: Library = {
    bind: (name, { parameters, result }) =>
      loaded.getFunction(name, { arguments: parameters, return: result }),
    view: (address, length) => ffi.toArrayBuffer(address, length, WITHOUT_COPY),
  };
  // The module is experimental, and one that reads signatures otherwise must not be trusted.
  const getpid = library.bind("getpid", { parameters: [], result: "i32" });
  if (getpid() !== process.pid) throw new TypeError("This version of node:ffi is not supported.");
  return library;
}

async function openInKoffi(path: string): Promise<Library> {
  const { default: koffi } = await importOptional<{ default: Koffi }>("koffi");
  const loaded = koffi.load(path);
  // koffi 2 takes only a pointer that C has returned. An address is positive, so `labs` keeps it.
  const toPointer = loaded.func("labs", "void *", [KOFFI_TYPES.i64]);
  return {
    bind: (name, { parameters, result }) =>
      loaded.func(name, KOFFI_TYPES[result], parameters.map((type) => KOFFI_TYPES[type])),
    view: (address, length) => koffi.view(toPointer(address), length),
  };
}

/** Opens the C library by the runtime's own means, or else by koffi's. */
export async function openLibrary(path: string): Promise<Library> {
  if (host.Deno !== undefined) return openInDeno(host.Deno, path);
  if (host.Bun !== undefined) return await openInBun(path);
  const failures: unknown[] = [];
  for (const open of [openInNode, openInKoffi]) {
    try {
      return await open(path);
    } catch (error) {
      failures.push(error);
    }
  }
  const permissions = "permission" in process
    ? " With --permission, Node 26 needs --allow-ffi, and koffi needs --allow-addons."
    : "";
  throw new TypeError(
    `Sharing across processes needs node:ffi or koffi, and Node ${process.versions.node} could ` +
      `load neither. Run \`npm install koffi\`.${permissions}`,
    { cause: new AggregateError(failures) },
  );
}
