// The few calls of the C library that `node:fs` lacks, with each system's constants. No call here
// depends on `errno`, which a runtime's own work may change before it is read.
import { closeSync, openSync } from "node:fs";
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { type CFunction, type Library, openLibrary, type Signature } from "./ffi.ts";

export type LockMode = "shared" | "exclusive" | "none";

interface Platform {
  readonly libc: string;
  /** `F_OFD_GETLK` and `F_OFD_SETLK`. */
  readonly getLock: number;
  readonly setLock: number;
  readonly lockTypes: Record<LockMode, number>;
  /** Where `struct flock` has its fields. The others stay zero. */
  readonly flock: { type: number; start: number; length: number };
  /** `MAP_ANONYMOUS | MAP_NORESERVE`. */
  readonly anonymous: number;
}

/** Each is the same on x64 and arm64. musl answers to glibc's name. */
const PLATFORMS: Record<string, Platform | undefined> = {
  linux: {
    libc: "libc.so.6",
    getLock: 36,
    setLock: 37,
    lockTypes: { shared: 0, exclusive: 1, none: 2 },
    flock: { type: 0, start: 8, length: 16 },
    anonymous: 0x20 | 0x4000,
  },
  darwin: {
    libc: "/usr/lib/libSystem.B.dylib",
    getLock: 92,
    setLock: 90,
    lockTypes: { shared: 1, exclusive: 3, none: 2 },
    flock: { type: 20, start: 0, length: 8 },
    anonymous: 0x1000 | 0x40,
  },
};

const FLOCK_BYTES = 32;
const LITTLE_ENDIAN = true;
const READ_AND_WRITE = 0x1 | 0x2;
const MAP_SHARED = 0x1;
const MAP_PRIVATE = 0x2;
const MAP_FIXED = 0x10;
const MAP_FAILED = -1n;
const NO_DESCRIPTOR = -1;
const LINUX_O_CLOEXEC = 0x80000;
const RTLD_DEFAULT = 0n;
/** Apple's arm64 passes variadic arguments on the stack, which begins after eight registers. */
const APPLE_PADDING = [0n, 0n, 0n, 0n, 0n, 0n];

/** One thread's way to the system. Its locks belong to an open file, not to a process. */
export class System {
  readonly view: Library["view"];
  readonly #library: Library;
  readonly #platform: Platform;
  readonly #padding: bigint[];
  readonly #fcntl: CFunction;
  readonly #mmap: CFunction;
  readonly #munmap: CFunction;
  readonly #fallocate: CFunction | undefined;
  /** Only in a Bun worker, which closes no descriptor by itself. */
  readonly #dup3: CFunction | undefined;
  /** Descriptors that end with this thread, and now lead to /dev/null. */
  readonly #spareDescriptors: number[] = [];
  readonly #flock = new Uint8Array(new ArrayBuffer(FLOCK_BYTES));

  constructor(library: Library, platform: Platform) {
    const bind = (name: string, ...parameters: Signature["parameters"]): CFunction =>
      library.bind(name, { parameters, result: name === "mmap" ? "i64" : "i32" });
    const isLinux = process.platform === "linux";
    this.view = library.view;
    this.#library = library;
    this.#platform = platform;
    this.#padding = !isLinux && process.arch === "arm64" ? APPLE_PADDING : [];
    this.#fcntl = bind("fcntl", "i32", "i32", ...this.#padding.map(() => "i64" as const), "buffer");
    this.#mmap = bind("mmap", "u64", "u64", "i32", "i32", "i32", "i64");
    this.#munmap = bind("munmap", "u64", "u64");
    if (!isLinux) return;
    this.#fallocate = bind("posix_fallocate", "i32", "i64", "i64");
    if (library.atThreadEnd === undefined || isMainThread) return;
    this.#dup3 = bind("dup3", "i32", "i32", "i32");
  }

  /** Sets this open file's lock on one byte. False if another's is in the way. */
  lock(descriptor: number, byte: number, mode: LockMode): boolean {
    return this.#control(descriptor, this.#platform.setLock, byte, mode);
  }

  /** Whether any other open file has a lock on this byte. `undefined` if that cannot be told. */
  isLocked(descriptor: number, byte: number): boolean | undefined {
    const { getLock, flock, lockTypes } = this.#platform;
    if (!this.#control(descriptor, getLock, byte, "exclusive")) return undefined;
    return this.#flock[flock.type] !== lockTypes.none;
  }

  /** Gives a file its blocks. False if it has not, for want of room or of such a call. */
  allocate(descriptor: number, sizeBytes: number): boolean {
    return this.#fallocate?.(descriptor, 0n, BigInt(sizeBytes)) === 0;
  }

  /** The address of a new shared mapping, unless the system refuses. */
  map(descriptor: number, start: number, length: number): bigint | undefined {
    const size = BigInt(length);
    const result = this.#mmap(0n, size, READ_AND_WRITE, MAP_SHARED, descriptor, BigInt(start));
    return BigInt(result) === MAP_FAILED ? undefined : BigInt(result);
  }

  unmap(address: bigint, length: number): void {
    this.#munmap(address, BigInt(length));
  }

  /** Puts private zeros in a mapping's place. They take no memory until they are written. */
  blank(address: bigint, length: number): void {
    const flags = MAP_PRIVATE | MAP_FIXED | this.#platform.anonymous;
    this.#mmap(address, BigInt(length), READ_AND_WRITE, flags, NO_DESCRIPTOR, 0n);
  }

  /**
   * Opens a file that is closed on `exec`, and when this thread can run no more code. Node and Deno
   * see to both, as they destroy a worker's environment. Bun sees only to the first.
   */
  openForThread(path: string, flags: number, mode: number): number {
    const opened = openSync(path, flags, mode);
    if (this.#dup3 === undefined) return opened;
    const spare = this.#spareDescriptors.pop();
    if (spare === undefined) return this.#closeAtThreadEnd(opened);
    this.#move(opened, spare);
    return spare;
  }

  closeForThread(descriptor: number): void {
    if (this.#dup3 === undefined) return closeSync(descriptor);
    // The finalizer cannot be called off, so its number must never pass to another's file.
    this.#move(openSync("/dev/null", "r"), descriptor);
    this.#spareDescriptors.push(descriptor);
  }

  #closeAtThreadEnd(descriptor: number): number {
    const dlsym = this.#library.bind("dlsym", { parameters: ["u64", "buffer"], result: "u64" });
    const close = dlsym(RTLD_DEFAULT, new TextEncoder().encode("close\0"));
    this.#library.atThreadEnd!(BigInt(close), descriptor);
    return descriptor;
  }

  #move(from: number, to: number): void {
    const result = this.#dup3!(from, to, LINUX_O_CLOEXEC);
    closeSync(from);
    if (result !== to) throw new Error(`Cannot duplicate the file descriptor ${from}.`);
  }

  #control(descriptor: number, command: number, byte: number, mode: LockMode): boolean {
    const { flock, lockTypes } = this.#platform;
    const fields = new DataView(this.#flock.fill(0).buffer);
    fields.setInt16(flock.type, lockTypes[mode], LITTLE_ENDIAN);
    fields.setBigInt64(flock.start, BigInt(byte), LITTLE_ENDIAN);
    fields.setBigInt64(flock.length, 1n, LITTLE_ENDIAN);
    return this.#fcntl(descriptor, command, ...this.#padding, this.#flock) === 0;
  }
}

let loaded: System | undefined;

/** Rejects on a system that is not supported, or where C may not be called. */
export async function loadSystem(): Promise<System> {
  const platform = PLATFORMS[process.platform];
  if (platform === undefined || !["x64", "arm64"].includes(process.arch)) {
    const name = process.platform === "win32" ? "Windows" : process.platform;
    throw new TypeError(
      `Cannot share across processes on ${name} (${process.arch}): that takes Linux or macOS, on ` +
        "x64 or arm64. Threads can share a structure here, by its `handle`.",
    );
  }
  if (loaded !== undefined) return loaded;
  const library = await openLibrary(platform.libc);
  loaded ??= new System(library, platform);
  return loaded;
}
