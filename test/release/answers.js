// Compares an answer with the one that a release gave. Fields may be added; those that it had must
// be the same.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { createFileRegistry, fromBinary, fromJson, toJson } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect } from "vitest";

const UNPINNED = new Set([
  // New with each call.
  "decisionId",
  "request_id",
  // It rises when a starting replica publishes its ephemeral key.
  "revision",
  // Prose, which may be reworded.
  "message",
]);

/**
 * Version 1 gives this as the method of an exchanged token, where rules must see the method of its
 * source.
 */
const isMethodOfExchange = (name, value) => name === "authMethod" && value === "issued_token";

function pinnedPart(answer) {
  const isLeftOut = (name, value) => UNPINNED.has(name) || isMethodOfExchange(name, value);
  return JSON.parse(JSON.stringify(answer), (name, value) =>
    isLeftOut(name, value) ? undefined : value,
  );
}

/** It returns `expectSame({name, request, answer}, actual)`, for the release in this folder. */
export function comparerOf(folder) {
  const image = gunzipSync(readFileSync(join(folder, "proto.binpb.gz")));
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, image));

  // JSON leaves out false, 0 and empty lists, so a false that turned true would pass for an added
  // field.
  // An RPC's answer is therefore read with the release's own messages, and written with every
  // field.
  function asTheReleaseReads({ path }, answer) {
    const [, service, name] = path.split("/");
    const method = registry.getService(service)?.methods.find((each) => each.name === name);
    if (!method || answer.status !== 200) {
      return answer;
    }
    const message = fromJson(method.output, answer.body, { ignoreUnknownFields: true });
    return { ...answer, body: toJson(method.output, message, { alwaysEmitImplicit: true }) };
  }

  return ({ name, request, answer }, actual) => {
    const expected = pinnedPart(asTheReleaseReads(request, answer));
    expect(asTheReleaseReads(request, actual), name).toMatchObject(expected);
  };
}
