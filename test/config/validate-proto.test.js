import { expect, test } from "vitest";
import { file_buf_validate_validate as ours } from "../../gen/buf/validate/validate_pb.js";
// The package does not export its descriptor.
import { file_buf_validate_validate as theirs } from "../../node_modules/@bufbuild/protovalidate/dist/esm/gen/buf/validate/validate_pb.js";

const shape = (owner, { name, number, proto }) =>
  [owner, name, number, proto.type, proto.label, proto.typeName].join();
const declarations = (file) => [
  ...file.messages.flatMap((message) => message.fields.map((field) => shape(message.name, field))),
  ...file.enums.flatMap((each) => each.values.map((value) => shape(each.name, value))),
  ...file.extensions.map((extension) => shape(extension.extendee.name, extension)),
];

test("the local validate.proto is a subset of protovalidate's", () => {
  const upstream = declarations(theirs);
  expect(ours).not.toBe(theirs);
  expect(declarations(ours).length).toBeGreaterThan(15);
  expect(declarations(ours).filter((each) => !upstream.includes(each))).toEqual([]);
});
