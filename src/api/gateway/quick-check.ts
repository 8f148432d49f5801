import type {
  AttributeContext,
  CheckRequest,
  CheckResponse,
  HeaderMap,
  HeaderValue,
  HeaderValueOption,
  HttpRequest,
  Peer,
} from "../../../gen/envoy/service/auth/v3/external_auth_pb.js";
import type { QuickCodec } from "../rpc/codec.js";
import { once, type QuickReader } from "../rpc/quick-reader.js";
import { bytesTag } from "../rpc/quick-wire.js";
import type { QuickWriter } from "../rpc/quick-writer.js";

// Envoy sends much that Verdict has no use for, so unknown fields are skipped here.

/** Reads a message of which only one field matters. */
function readOnly<T>(
  reader: QuickReader,
  field: number,
  read: (reader: QuickReader) => T,
  end = reader.end(),
): T | undefined {
  let value: T | undefined;
  while (reader.more(end)) {
    const tag = reader.varint();
    if (tag === bytesTag(field)) {
      value = once(value, read(reader));
    } else {
      reader.skip(tag, [field]);
    }
  }
  return value;
}

const readString = (reader: QuickReader) => reader.string();

const readSocketAddress = (reader: QuickReader) =>
  ({
    $typeName: "envoy.service.auth.v3.SocketAddress",
    address: readOnly(reader, 2, readString) ?? "",
  }) as const;

const readAddress = (reader: QuickReader) =>
  ({
    $typeName: "envoy.service.auth.v3.Address",
    socketAddress: readOnly(reader, 1, readSocketAddress),
  }) as const;

const readPeer = (reader: QuickReader): Peer => ({
  $typeName: "envoy.service.auth.v3.Peer",
  address: readOnly(reader, 1, readAddress),
});

const NO_BYTES = new Uint8Array();

function readHeaderMap(reader: QuickReader): HeaderMap {
  const headers: HeaderValue[] = [];
  for (const end = reader.end(); reader.more(end); ) {
    reader.expect(bytesTag(1));
    const header: HeaderValue = {
      $typeName: "envoy.service.auth.v3.HeaderValue",
      key: "",
      value: "",
      rawValue: NO_BYTES,
    };
    for (const entryEnd = reader.end(); reader.more(entryEnd); ) {
      const tag = reader.varint();
      if (tag === bytesTag(1)) {
        header.key = reader.name();
      } else if (tag === bytesTag(2)) {
        header.value = reader.string();
      } else if (tag === bytesTag(3)) {
        header.rawValue = reader.raw();
      } else {
        reader.skip(tag, [1, 2, 3]);
      }
    }
    headers.push(header);
  }
  return { $typeName: "envoy.service.auth.v3.HeaderMap", headers };
}

/** Headers that come with most requests, and that nothing in Verdict looks at. */
const NEVER_READ = new Set([
  ...[
    ":authority",
    ":method",
    ":path",
    ":scheme",
    "x-forwarded-proto",
    "x-envoy-internal",
    "x-envoy-external-address",
  ],
  ...[
    "user-agent",
    "accept-encoding",
    "accept-language",
    "cache-control",
    "content-length",
    "priority",
  ],
  ...["sec-ch-ua", "sec-ch-ua-mobile", "sec-ch-ua-platform", "sec-fetch-dest", "sec-fetch-user"],
]);

const HTTP_FIELDS = [2, 3, 4, 5, 13];

function readHttp(reader: QuickReader): HttpRequest {
  const http: HttpRequest = {
    $typeName: "envoy.service.auth.v3.HttpRequest",
    method: "",
    headers: {},
    path: "",
    host: "",
    headerMap: undefined,
  };
  for (const end = reader.end(); reader.more(end); ) {
    const tag = reader.varint();
    if (tag === bytesTag(3)) {
      reader.stringEntry(http.headers, NEVER_READ);
    } else if (tag === bytesTag(2)) {
      http.method = reader.name();
    } else if (tag === bytesTag(4)) {
      http.path = reader.string();
    } else if (tag === bytesTag(5)) {
      http.host = reader.string();
    } else if (tag === bytesTag(13)) {
      http.headerMap = once(http.headerMap, readHeaderMap(reader));
    } else {
      reader.skip(tag, HTTP_FIELDS);
    }
  }
  return http;
}

const ATTRIBUTE_FIELDS = [1, 4, 10];

function readAttributes(reader: QuickReader): AttributeContext {
  const attributes: AttributeContext = {
    $typeName: "envoy.service.auth.v3.AttributeContext",
    source: undefined,
    request: undefined,
    contextExtensions: {},
  };
  for (const end = reader.end(); reader.more(end); ) {
    const tag = reader.varint();
    if (tag === bytesTag(1)) {
      attributes.source = once(attributes.source, readPeer(reader));
    } else if (tag === bytesTag(4)) {
      const http = readOnly(reader, 2, readHttp);
      attributes.request = once(attributes.request, {
        $typeName: "envoy.service.auth.v3.Request",
        http,
      });
    } else if (tag === bytesTag(10)) {
      reader.stringEntry(attributes.contextExtensions);
    } else {
      reader.skip(tag, ATTRIBUTE_FIELDS);
    }
  }
  return attributes;
}

const written = new WeakMap<HeaderValueOption[], Uint8Array>();

function writeHeaders(writer: QuickWriter, options: HeaderValueOption[]): void {
  const kept = written.get(options);
  if (kept) {
    writer.append(kept);
    return;
  }
  const start = writer.length;
  for (const { header, appendAction } of options) {
    const option = writer.open(2);
    if (header) {
      const pair = writer.open(1);
      writer.string(1, header.key);
      writer.string(2, header.value);
      writer.raw(3, header.rawValue);
      writer.close(pair);
    }
    writer.uint(3, appendAction);
    writer.close(option);
  }
  if (Object.isFrozen(options)) {
    written.set(options, writer.copyFrom(start));
  }
}

/** The codec of Envoy's Check. */
export const quickCheck: QuickCodec<CheckRequest, CheckResponse> = {
  read: (reader) => ({
    $typeName: "envoy.service.auth.v3.CheckRequest",
    attributes: readOnly(reader, 1, readAttributes, reader.bytes.length),
  }),

  write(writer, { status, httpResponse: { case: kind, value }, dynamicMetadata }) {
    if (status) {
      const start = writer.open(1);
      writer.uint(1, status.code);
      writer.string(2, status.message);
      writer.close(start);
    }
    if (kind === "deniedResponse") {
      const start = writer.open(2);
      if (value.status) {
        const inner = writer.open(1);
        writer.uint(1, value.status.code);
        writer.close(inner);
      }
      writeHeaders(writer, value.headers);
      writer.string(3, value.body);
      writer.close(start);
    } else if (kind === "okResponse") {
      const start = writer.open(3);
      writeHeaders(writer, value.headers);
      for (const name of value.headersToRemove) {
        writer.element(5, name);
      }
      for (const name of value.queryParametersToRemove) {
        writer.element(8, name);
      }
      writer.close(start);
    }
    if (dynamicMetadata) {
      writer.struct(4, dynamicMetadata);
    }
  },
};
