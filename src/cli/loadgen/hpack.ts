// Just enough HPACK (RFC 7541) to send one unchanging set of request headers.

/** The bytes that a dynamic table may hold, unless the peer's settings say otherwise. */
export const DEFAULT_TABLE_SIZE = 4096;
/** The index of the dynamic table's newest entry. The static table has the lower ones. */
export const FIRST_DYNAMIC_INDEX = 62;
/** The bytes that each entry counts for, on top of its name and value. */
export const ENTRY_OVERHEAD = 32;

type Field = [name: string, value: string];

const INDEXED = 0x80;
const LITERAL_TO_INDEX = 0x40;
const TABLE_SIZE_UPDATE = 0x20;
const LITERAL = 0x00;

// The parts of the static table that a gRPC call uses. Spelling these out instead would be valid,
// but node:http2 keeps ready-made strings for static entries, so it would slow the server in a way
// that no real client does.
const STATIC_FIELDS: Record<string, number> = { ":method POST": 3, ":scheme http": 6 };
const STATIC_NAMES: Record<string, number> = {
  ":authority": 1,
  ":path": 4,
  authorization: 23,
  "content-type": 31,
  "user-agent": 58,
};

/**
 * Encodes the header block of a connection's first request, and that of every later one. As with a
 * real client, the first fills the server's dynamic table and the others cost one byte a header.
 * `tableSize` is what the server's SETTINGS allow.
 */
export function encodeHeaderBlocks(
  headers: Record<string, string>,
  tableSize: number,
): { first: Buffer; later: Buffer } {
  const fields = Object.entries(headers);
  const staticIndex = (field: Field) => STATIC_FIELDS[field.join(" ")] ?? 0;
  const block = (encode: (field: Field) => number[]) =>
    fields.flatMap((field) =>
      staticIndex(field) ? integer(INDEXED, 7, staticIndex(field)) : encode(field),
    );

  const size = Math.min(tableSize, DEFAULT_TABLE_SIZE);
  const resize = size < DEFAULT_TABLE_SIZE ? integer(TABLE_SIZE_UPDATE, 5, size) : [];
  const newestFirst = fields.filter((field) => !staticIndex(field)).reverse();
  const needed = newestFirst.reduce(
    (sum, field) => sum + Buffer.byteLength(field.join("")) + ENTRY_OVERHEAD,
    0,
  );
  if (needed > size) {
    const spelledOut = block((field) => literal(LITERAL, 4, field));
    return { first: Buffer.from([...resize, ...spelledOut]), later: Buffer.from(spelledOut) };
  }
  return {
    first: Buffer.from([...resize, ...block((field) => literal(LITERAL_TO_INDEX, 6, field))]),
    later: Buffer.from(
      block((field) => integer(INDEXED, 7, FIRST_DYNAMIC_INDEX + newestFirst.indexOf(field))),
    ),
  };
}

function literal(pattern: number, prefixBits: number, [name, value]: Field): number[] {
  const index = STATIC_NAMES[name] ?? 0;
  return [...integer(pattern, prefixBits, index), ...(index ? [] : string(name)), ...string(value)];
}

function string(text: string): number[] {
  const bytes = Buffer.from(text);
  return [...integer(0, 7, bytes.length), ...bytes];
}

function integer(pattern: number, prefixBits: number, value: number): number[] {
  const limit = 2 ** prefixBits - 1;
  if (value < limit) {
    return [pattern | value];
  }
  const bytes = [pattern | limit];
  let rest = value - limit;
  for (; rest >= 128; rest >>>= 7) {
    bytes.push((rest & 127) | 128);
  }
  return [...bytes, rest];
}
