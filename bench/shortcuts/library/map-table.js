// The off-heap table's methods, on a Map. It has only those that loading and looking up need.

export class OffHeapTable {
  /** A key's record, or a list of them for the rare key that has several. That saves memory. */
  #byKey = new Map();

  add(text, keys) {
    const record = { text, firstMark: 0, secondMark: 0 };
    for (const key of keys) {
      const earlier = this.#byKey.get(key);
      this.#byKey.set(key, earlier ? [earlier, record].flat() : record);
    }
    return record;
  }

  candidates(key) {
    const found = this.#byKey.get(key) ?? [];
    return Array.isArray(found) ? found : [found];
  }

  text(record) {
    return record.text;
  }

  mark(record, which) {
    return which === 0 ? record.firstMark : record.secondMark;
  }

  setMark(record, which, value) {
    record[which === 0 ? "firstMark" : "secondMark"] = value;
  }
}
