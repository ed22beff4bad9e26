// What `structured` writes. Stores and tiers keep these bytes, so a change needs a new `CODEC_ID`.
//
// `undefined`, `null`, booleans, numbers, well-formed strings, dense arrays and objects are CBOR's
// own. A bigint, a `Set` and a `Map` have their registered tags. All else is `TAG.instance` around
// `[name, content]`:
//
//   Date                     its time in milliseconds, or NaN
//   RegExp                   [source, flags]
//   URL                      its href
//   Error                    [name, message, own enumerable properties, cause and errors if any]
//   ArrayBuffer, DataView    its bytes
//   Uint8Array and its kin   its bytes, little-endian
//   String                   its JSON text, for a string with a lone surrogate
//   Object                   its entries, for an object with such a string as a key
//   Array                    [length, entries], for an array with holes

/** It carries the version: handles, stores and tiers all check it. */
export const CODEC_ID = "structured/1";

/** From IANA's registry of CBOR tags. */
export const TAG = {
  positiveBigint: 2,
  negativeBigint: 3,
  instance: 27,
  set: 258,
  map: 259,
} as const;

export const VIEW_NAMES: ReadonlySet<string> = new Set([
  "DataView",
  "Int8Array",
  "Uint8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "BigInt64Array",
  "BigUint64Array",
]);
