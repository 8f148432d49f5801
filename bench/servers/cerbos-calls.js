// The workload as Cerbos's CheckResources calls. The few fields needed are written by number, which
// saves depending on its whole API. The numbers are those of cerbos.request.v1, .engine.v1 and
// .response.v1.
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { grpcBody } from "../../dist/src/cli/loadgen/grpc-client.js";

export const CHECK_RESOURCES = "/cerbos.svc.v1.CerbosService/CheckResources";

const ACTION = "read";
const EFFECT_ALLOW = 1;
const EFFECT_DENY = 2;

/** The questions are all one user's. */
export function checkResourcesCall(questions) {
  const { user } = questions[0];
  const principal = encode({ 1: user.subject, 3: user.role });
  const entries = questions.map(({ caseId, owner }) => {
    const ownerAttribute = encode({ 1: "owner", 2: encode({ 3: owner }) });
    return encode({ 1: ACTION, 2: encode({ 1: "case", 3: caseId, 4: ownerAttribute }) });
  });
  const auxData = encode({ 1: encode({ 1: user.token }) });
  const expected = questions
    .map(
      ({ caseId, allowed }) => `${caseId} ${ACTION} effect ${allowed ? EFFECT_ALLOW : EFFECT_DENY}`,
    )
    .join();

  return {
    body: grpcBody(encode({ 3: principal, 4: entries, 5: auxData })),
    check(message) {
      const actual = (decode(message)[2] ?? []).map(describe).join();
      return actual === expected ? undefined : `expected ${expected}, got ${actual}`;
    },
  };
}

function describe(bytes) {
  const result = decode(bytes);
  const [id, { 1: action, 2: effect }] = [decode(result[1]?.[0])[1], decode(result[2]?.[0])];
  return `${id} ${action} effect ${effect}`;
}

function encode(fields) {
  const writer = new BinaryWriter();
  for (const [number, value] of Object.entries(fields)) {
    for (const each of Array.isArray(value) ? value : [value]) {
      writer.tag(Number(number), WireType.LengthDelimited).bytes(Buffer.from(each));
    }
  }
  return writer.finish();
}

/** Field number to its values: a Buffer for a string or a message, a number for an enum. */
function decode(message = Buffer.alloc(0)) {
  const fields = [];
  const reader = new BinaryReader(message);
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag();
    fields[number] ??= [];
    if (type === WireType.LengthDelimited) {
      fields[number].push(reader.bytes());
    } else if (type === WireType.Varint) {
      fields[number].push(reader.int32());
    } else {
      reader.skip(type);
    }
  }
  return fields;
}
