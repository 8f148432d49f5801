// A made-up company, as sync messages. Its first people are those who hold the workload's tokens.
import { createHash } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { decodeJwt } from "jose";
import { StreamDirectorySyncRequestSchema } from "../../dist/gen/verdict/v1/auth_pb.js";
import { PREFIX_BYTES } from "./replica.js";

export const PER_MESSAGE = 1000;

const GIVEN = ["Amara", "Benedikt", "Chiyo", "Dolores", "Emeka", "Farida", "Gustavo"];
const FAMILY = [
  "Okonkwo",
  "Lindqvist",
  "Nakamura",
  "Fernandez",
  "Kowalczyk",
  "Haddad",
  "Whitfield",
  "Rao",
];
const DEPARTMENTS = ["Engineering", "Customer Support", "Finance", "Field Sales", "Logistics"];
const pick = (list, index) => list[index % list.length];

/**
 * Ids come in no order, as an identity provider's do, and differ from subjects, so each person has
 * two names.
 */
export function person({ users }, index) {
  const user = users[index];
  const hex = createHash("sha256").update(`${index}`).digest("hex");
  const [given, family] = [pick(GIVEN, index), pick(FAMILY, index)];
  return {
    externalId: hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5"),
    subject: user?.subject ?? `00u${hex.slice(-17)}`,
    email: `${given}.${family}${index}@example.com`.toLowerCase(),
    displayName: `${given} ${family}`,
    groups: [
      ...(user ? decodeJwt(user.token).groups : ["staff"]),
      `team-${index % 2000}`,
      `office-${index % 40}`,
    ],
    attributes: { department: pick(DEPARTMENTS, index), employee_number: `E${1_000_000 + index}` },
    disabled: !user && index % 50 === 0,
  };
}

export function framed(schema, fields) {
  const message = toBinary(schema, create(schema, fields));
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/**
 * Encoded ahead of time, as the rows for COPY are, so that neither is timed with its sender's work.
 */
export function encodePeople(workload, size) {
  return Array.from({ length: size / PER_MESSAGE }, (_, message) => {
    const entries = Array.from({ length: PER_MESSAGE }, (_, i) =>
      person(workload, message * PER_MESSAGE + i),
    );
    return framed(StreamDirectorySyncRequestSchema, { entries });
  });
}
