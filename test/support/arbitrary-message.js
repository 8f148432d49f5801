// Random protobuf messages, drawn from the schema, so that a field added later is covered at once.
import { create, ScalarType } from "@bufbuild/protobuf";
import fc from "fast-check";

const text = fc.oneof(
  { weight: 6, arbitrary: fc.string() },
  { weight: 2, arbitrary: fc.string({ unit: "binary", maxLength: 60 }) },
  { weight: 1, arbitrary: fc.constantFrom("__proto__", "constructor", "\ufeffa", "x".repeat(200)) },
);

const { value: json } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    text,
    fc.double(),
    fc.boolean(),
    fc.constant(null),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.dictionary(text, tie("value"), { maxKeys: 3, noNullPrototype: true }),
  ),
}));

function anyScalar(type) {
  if (type === ScalarType.STRING) {
    return text;
  }
  if (type === ScalarType.BYTES) {
    return fc.uint8Array();
  }
  if (type === ScalarType.BOOL) {
    return fc.boolean();
  }
  if (type === ScalarType.UINT64 || type === ScalarType.INT64) {
    return fc.oneof(fc.nat(300), fc.maxSafeNat()).map(BigInt);
  }
  return fc.nat(70_000);
}

function anyValue(field) {
  let one;
  if (field.message?.typeName === "google.protobuf.Struct") {
    one = fc.dictionary(text, json, { maxKeys: 4, noNullPrototype: true });
  } else {
    one = field.message ? anyMessage(field.message) : anyScalar(field.scalar);
  }
  if (field.fieldKind === "map") {
    return fc.dictionary(text, one, { maxKeys: 4, noNullPrototype: true });
  }
  return field.fieldKind === "list" ? fc.array(one, { maxLength: 3 }) : one;
}

export function anyMessage(schema) {
  const members = schema.members.map((member) => [
    member.localName,
    member.kind === "oneof"
      ? fc.oneof(
          ...member.fields.map((field) =>
            anyValue(field).map((value) => ({ case: field.localName, value })),
          ),
        )
      : anyValue(member),
  ]);
  return fc
    .record(Object.fromEntries(members), { requiredKeys: [] })
    .map((init) => create(schema, init));
}

/** Encoded messages with a byte changed, with their end cut off, or with another one after them. */
export function damaged(encoded) {
  return fc.oneof(
    fc.tuple(encoded, fc.nat(), fc.nat(255)).map(([bytes, at, byte]) => {
      const copy = Buffer.from(bytes);
      copy[at % copy.length] = byte;
      return copy;
    }),
    fc.tuple(encoded, fc.nat()).map(([bytes, at]) => bytes.subarray(0, at % (bytes.length + 1))),
    fc.tuple(encoded, encoded).map((both) => Buffer.concat(both)),
  );
}
