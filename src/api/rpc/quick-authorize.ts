import type {
  AuthorizeRequest,
  AuthorizeResponse,
  BatchAuthorizeRequest,
  BatchAuthorizeResponse,
  Check,
  Credential,
  Resource,
} from "../../../gen/verdict/v1/auth_pb.js";
import type { QuickCodec } from "./codec.js";
import { once, type QuickReader, UNUSUAL } from "./quick-reader.js";
import { bytesTag, varintTag } from "./quick-wire.js";
import type { QuickWriter } from "./quick-writer.js";

// A field that is not read here, such as `explain`, sends the whole request to the library.

function readCredential(reader: QuickReader): Credential {
  const credential: Credential = {
    $typeName: "verdict.v1.Credential",
    provider: "",
    kind: { case: undefined },
  };
  for (const end = reader.end(); reader.more(end); ) {
    const tag = reader.varint();
    if (tag === bytesTag(2)) {
      credential.kind = { case: "token", value: reader.string() };
    } else if (tag === bytesTag(1)) {
      credential.provider = reader.string();
    } else if (tag === bytesTag(3)) {
      credential.kind = { case: "apiKey", value: reader.string() };
    } else {
      throw UNUSUAL;
    }
  }
  return credential;
}

function readResource(reader: QuickReader): Resource {
  const resource: Resource = {
    $typeName: "verdict.v1.Resource",
    type: "",
    id: "",
    subTenant: "",
    properties: undefined,
  };
  for (const end = reader.end(); reader.more(end); ) {
    const tag = reader.varint();
    if (tag === bytesTag(1)) {
      resource.type = reader.string();
    } else if (tag === bytesTag(2)) {
      resource.id = reader.string();
    } else if (tag === bytesTag(3)) {
      resource.subTenant = reader.string();
    } else if (tag === bytesTag(4)) {
      resource.properties = once(resource.properties, reader.struct());
    } else {
      throw UNUSUAL;
    }
  }
  return resource;
}

function readCheck(reader: QuickReader): Check {
  const check: Check = { $typeName: "verdict.v1.Check", action: "", resource: undefined };
  for (const end = reader.end(); reader.more(end); ) {
    const tag = reader.varint();
    if (tag === bytesTag(1)) {
      check.action = reader.string();
    } else if (tag === bytesTag(2)) {
      check.resource = once(check.resource, readResource(reader));
    } else {
      throw UNUSUAL;
    }
  }
  return check;
}

function writeDecision(writer: QuickWriter, response: AuthorizeResponse): void {
  writer.uint(1, response.allowed ? 1 : 0);
  writer.string(2, response.reason);
  writer.string(3, response.message);
  writer.string(4, response.subject);
  for (const role of response.roles) {
    writer.element(5, role);
  }
  writer.string(6, response.matched);
  writer.string(7, response.decisionId);
  writer.uint(8, Number(response.revision));
  for (const { stage, outcome, detail } of response.trace) {
    const start = writer.open(9);
    writer.string(1, stage);
    writer.string(2, outcome);
    writer.string(3, detail);
    writer.close(start);
  }
}

/** The codec of Authorize. */
export const quickAuthorize: QuickCodec<AuthorizeRequest, AuthorizeResponse> = {
  read(reader) {
    const request: AuthorizeRequest = {
      $typeName: "verdict.v1.AuthorizeRequest",
      tenant: "",
      minRevision: 0n,
      credential: undefined,
      action: "",
      resource: undefined,
      context: undefined,
      taskId: "",
      explain: false,
      audience: "",
    };
    while (reader.more(reader.bytes.length)) {
      const tag = reader.varint();
      if (tag === bytesTag(3)) {
        request.credential = once(request.credential, readCredential(reader));
      } else if (tag === bytesTag(4)) {
        request.action = reader.string();
      } else if (tag === bytesTag(5)) {
        request.resource = once(request.resource, readResource(reader));
      } else if (tag === bytesTag(6)) {
        request.context = once(request.context, reader.struct());
      } else if (tag === bytesTag(1)) {
        request.tenant = reader.string();
      } else if (tag === varintTag(2)) {
        request.minRevision = BigInt(reader.varint());
      } else if (tag === bytesTag(7)) {
        request.taskId = reader.string();
      } else if (tag === bytesTag(9)) {
        request.audience = reader.string();
      } else {
        throw UNUSUAL;
      }
    }
    return request;
  },
  write: writeDecision,
};

/** The codec of BatchAuthorize. */
export const quickBatch: QuickCodec<BatchAuthorizeRequest, BatchAuthorizeResponse> = {
  read(reader) {
    const request: BatchAuthorizeRequest = {
      $typeName: "verdict.v1.BatchAuthorizeRequest",
      tenant: "",
      minRevision: 0n,
      credential: undefined,
      checks: [],
      context: undefined,
      taskId: "",
      audience: "",
    };
    while (reader.more(reader.bytes.length)) {
      const tag = reader.varint();
      if (tag === bytesTag(4)) {
        request.checks.push(readCheck(reader));
      } else if (tag === bytesTag(3)) {
        request.credential = once(request.credential, readCredential(reader));
      } else if (tag === bytesTag(5)) {
        request.context = once(request.context, reader.struct());
      } else if (tag === bytesTag(1)) {
        request.tenant = reader.string();
      } else if (tag === varintTag(2)) {
        request.minRevision = BigInt(reader.varint());
      } else if (tag === bytesTag(6)) {
        request.taskId = reader.string();
      } else if (tag === bytesTag(7)) {
        request.audience = reader.string();
      } else {
        throw UNUSUAL;
      }
    }
    return request;
  },
  write(writer, { results }) {
    for (const result of results) {
      const start = writer.open(1);
      writeDecision(writer, result);
      writer.close(start);
    }
  },
};
