interface Permissions {
  querySync(descriptor: { name: string }): { state: string };
}

/** False where Deno would refuse a permission, or stop the program to ask for it. */
export function isGranted(name: "read" | "env"): boolean {
  const permissions = (globalThis as { Deno?: { permissions: Permissions } }).Deno?.permissions;
  return permissions === undefined || permissions.querySync({ name }).state === "granted";
}
