import { assertEquals, assertRejects } from "@std/assert";
import { bytesOf, put } from "./support.ts";

/** Calls a tier wrongly in each way, and checks that it names the cause and stores nothing. */
export async function checkRefusals(tier) {
  const sound = put("sound", bytesOf("a")), { key, entry } = put("oak", bytesOf("b"));
  const cases = [
    [null, TypeError, "key"],
    [{ key: "oak", entry }, TypeError, "key"],
    [{ key: new Uint8Array(32_768), entry }, RangeError, "length"],
    [{ key, entry: null }, TypeError, "value"],
    [{ key, entry: { ...entry, value: "b" } }, TypeError, "value"],
    [{ key, entry: { ...entry, expiresAt: NaN } }, TypeError, "expiresAt"],
    [{ key, entry: { ...entry, tag: -1 } }, RangeError, "tag"],
  ];
  for (const [change, kind, cause] of cases) {
    await assertRejects(() => tier.write([sound, change]), kind, cause);
  }
  await assertRejects(() => tier.write(sound), TypeError, "array");
  await assertRejects(async () => await tier.get("oak"), TypeError, "key");
  await assertRejects(async () => await tier.clear({ prefix: "a" }), TypeError, '"prefix"');
  assertEquals(await tier.get(sound.key), undefined);
}
