type Method = (...args: never[]) => unknown;

/** Has `around` see each call of one object's method. It must make the call, and return its result. */
export function wrap<Name extends string, Target extends Record<Name, Method>>(
  target: Target,
  name: Name,
  around: (
    call: () => ReturnType<Target[Name]>,
    ...args: Parameters<Target[Name]>
  ) => ReturnType<Target[Name]>,
): void {
  const method = target[name];
  Object.assign(target, {
    [name]: (...args: Parameters<Target[Name]>) => {
      return around(() => Reflect.apply(method, target, args), ...args);
    },
  });
}
