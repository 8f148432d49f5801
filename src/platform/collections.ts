/** One shared empty list, so that hot paths need not allocate their own. */
export const NONE: readonly never[] = Object.freeze([]);

/** The map's value for `key`, made first if there is none. */
export function ensure<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: () => NoInfer<V>,
): V {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}
