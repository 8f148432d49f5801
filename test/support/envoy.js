// Envoy's ext_authz messages, written and read by hand from its published field numbers, with no
// use of our proto.

export const CHECK = "/envoy.service.auth.v3.Authorization/Check";

function varint(number) {
  const bytes = [];
  let rest = BigInt.asUintN(64, BigInt(number));
  for (; rest > 127n; rest >>= 7n) {
    bytes.push(Number(rest & 127n) | 128);
  }
  return Buffer.from([...bytes, Number(rest)]);
}

const integer = (number, value) => Buffer.concat([varint(number * 8), varint(value)]);

/** A string, bytes or a message, made of these parts. */
export function field(number, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([varint(number * 8 + 2), varint(body.length), body]);
}

const entries = (number, pairs) =>
  pairs.map(([key, value]) => field(number, field(1, key), field(2, value)));
const peer = (number, address, port) =>
  field(number, field(1, field(1, field(2, address), integer(3, port))));

/**
 * `headers` is an object or a list of pairs. `raw` is Envoy's `encode_raw_headers`, and `extra`
 * adds attributes.
 */
export function checkRequest({
  tenant,
  method = "GET",
  path,
  host = "app.example.com",
  headers = {},
  ...more
}) {
  const { raw = false, source = "192.0.2.7", extra = [] } = more;
  const given = Array.isArray(headers) ? headers : Object.entries(headers);
  const pairs = [
    [":authority", host],
    [":method", method],
    [":path", path],
    [":scheme", "https"],
    ...given,
  ];
  const http = [
    field(1, "12345678901234567890"),
    field(2, method),
    ...(raw ? [] : entries(3, pairs)),
    field(4, path),
    field(5, host),
    field(6, "https"),
    integer(9, -1),
    field(10, "HTTP/1.1"),
    ...(raw
      ? [field(13, ...pairs.map(([key, value]) => field(1, field(1, key), field(3, value))))]
      : []),
  ];
  return field(
    1,
    peer(1, source, 51234),
    peer(2, "198.51.100.1", 443),
    field(4, field(1, integer(1, 1_700_000_000), integer(2, 123_456_000)), field(2, ...http)),
    ...entries(10, tenant ? [["tenant", tenant]] : []),
    field(11),
    field(13),
    ...extra,
  );
}

/** Each field's values, by its number. */
function fieldsOf(bytes = Buffer.alloc(0)) {
  const fields = [];
  let at = 0;
  const next = () => {
    for (let value = 0, scale = 1; at < bytes.length; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (bytes[at++] < 128) {
        return value;
      }
    }
    throw new Error("a number is cut short");
  };
  while (at < bytes.length) {
    const tag = next();
    let value = next();
    if (tag % 8 === 2) {
      if (at + value > bytes.length) {
        throw new Error("a field is cut short");
      }
      at += value;
      value = bytes.subarray(at - value, at);
    } else if (tag % 8 !== 0) {
      throw new Error(`unexpected wire type ${tag % 8}`);
    }
    fields[tag >> 3] ??= [];
    fields[tag >> 3].push(value);
  }
  return fields;
}

const inner = (fields, number) => fieldsOf(fields[number]?.[0]);
const text = (fields, number) => fields[number]?.[0].toString() ?? "";
const texts = (fields, number) => (fields[number] ?? []).map(String);
const messages = (fields, number) => (fields[number] ?? []).map((bytes) => fieldsOf(bytes));
const jsonOf = (value) => (value[6] ? messages(inner(value, 6), 1).map(jsonOf) : text(value, 3));

/** `code` alone decides, and is 0 in an empty message. `status` is what the client would get. */
export function readCheckResponse(bytes) {
  const top = fieldsOf(bytes);
  const http = inner(top, top[3] ? 3 : 2);
  const options = messages(http, 2);
  const pairs = options.map((option) => inner(option, 1));
  return {
    code: inner(top, 1)[1]?.[0] ?? 0,
    status: top[3] ? 200 : inner(http, 1)[1]?.[0],
    headers: Object.fromEntries(pairs.map((pair) => [text(pair, 1), text(pair, 2)])),
    overwrites: options.every((option) => !option[2] && option[3]?.[0] === 2),
    body: text(http, 3),
    headersToRemove: texts(http, 5),
    parametersToRemove: texts(http, 8),
    get metadata() {
      return Object.fromEntries(
        messages(inner(top, 4), 1).map((entry) => [text(entry, 1), jsonOf(inner(entry, 2))]),
      );
    },
  };
}
