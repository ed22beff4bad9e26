import {
  closeSync,
  constants,
  fdatasync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  writeSync,
} from "node:fs";
import { checkClaim, claimLost, type FencingToken, identityOf } from "../../disk/fence.ts";
import { randomSeed } from "../key_hash.ts";
import {
  decodeFileHeader,
  encodeFileHeader,
  FILE_HEADER_BYTES,
  type FileHeader,
  FORMAT_VERSION,
} from "./format.ts";
import {
  bucketPosition,
  type Geometry,
  HEADER_PAGE_BYTES,
  planGeometry,
  refit,
} from "./geometry.ts";

const HEADER_POSITIONS = [0, HEADER_PAGE_BYTES];

/** What every attachment needs to know of a file. */
export interface FileSettings extends Geometry {
  readonly path: string;
  readonly capacityBytes: number;
  readonly seed: readonly [number, number];
}

/** Those, and what shows that the path still leads to the file that was opened. */
export interface TierSettings extends FileSettings {
  readonly claim: FencingToken;
  readonly fileIdentity: string;
}

/** Throws unless the next `open` of the folder would find this very file. */
export function checkOwnership({ claim, path, fileIdentity }: TierSettings): void {
  checkClaim(claim);
  if (identityOf(path) !== fileIdentity) throw claimLost(claim);
}

/** Opens the tier's file again, and never another that has come to have its path. */
export function openOwnFile(settings: TierSettings): DataFile {
  checkOwnership(settings);
  const file = new DataFile(settings.path, { mayCreate: false });
  try {
    checkOwnership(settings);
    return file;
  } catch (error) {
    file.close();
    throw error;
  }
}

/** One worker's descriptor for the file. */
export class DataFile {
  readonly #path: string;
  readonly #fd: number;

  constructor(path: string, { mayCreate }: { mayCreate: boolean }) {
    this.#path = path;
    this.#fd = openSync(path, constants.O_RDWR | (mayCreate ? constants.O_CREAT : 0), 0o600);
  }

  get sizeBytes(): number {
    return fstatSync(this.#fd).size;
  }

  /** Reads the header, and fits the file to a capacity. One that cannot be used starts again. */
  prepare(capacityBytes: number): FileSettings {
    const stored = this.#readHeader();
    const kept = stored && refit(stored, capacityBytes);
    const geometry = kept ?? planGeometry(capacityBytes);
    const seed = stored && kept ? stored.seed : randomSeed();
    const endBytes = kept ? bucketPosition(geometry, geometry.bucketCount) : 0;
    if (this.sizeBytes > endBytes) this.truncate(endBytes);
    const header = encodeFileHeader({ ...geometry, version: FORMAT_VERSION, seed });
    try {
      for (const position of HEADER_POSITIONS) this.write(header, header.length, position);
    } catch {
      // On a full disk the tier still opens. Without a header, the next start is a cold one.
    }
    return { ...geometry, path: this.#path, capacityBytes, seed };
  }

  /** Fills the start of `target`, and returns how many bytes there were before the file's end. */
  read(target: Uint8Array, length: number, position: number): number {
    let done = 0;
    while (done < length) {
      const count = readSync(this.#fd, target, done, length - done, position + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(source: Uint8Array, length: number, position: number): void {
    let done = 0;
    while (done < length) {
      const count = writeSync(this.#fd, source, done, length - done, position + done);
      if (count === 0) throw new Error(`Cannot write to ${this.#path}: the disk takes no more.`);
      done += count;
    }
  }

  /** Makes a range read as zeros, or throws. */
  erase(length: number, position: number): void {
    const bytes = new Uint8Array(length);
    try {
      this.write(bytes, length, position);
    } catch (error) {
      // A full disk refuses to fill a hole, which reads as zeros already.
      this.read(bytes, length, position);
      if (bytes.some((byte) => byte !== 0)) throw error;
    }
  }

  truncate(sizeBytes: number): void {
    ftruncateSync(this.#fd, sizeBytes);
  }

  sync(): Promise<void> {
    return new Promise((resolve, reject) => {
      fdatasync(this.#fd, (error) => error ? reject(error) : resolve());
    });
  }

  close(): void {
    closeSync(this.#fd);
  }

  #readHeader(): FileHeader | undefined {
    const header = HEADER_POSITIONS.map((position) => {
      const bytes = new Uint8Array(FILE_HEADER_BYTES);
      this.read(bytes, bytes.length, position);
      return decodeFileHeader(bytes);
    }).find((copy) => copy !== undefined);
    if (header === undefined || header.version === FORMAT_VERSION) return header;
    throw new RangeError(
      `Cannot open ${this.#path}: its format is version ${header.version}, and this release reads ` +
        `version ${FORMAT_VERSION}. Upgrade, or delete the file to start with an empty tier.`,
    );
  }
}
