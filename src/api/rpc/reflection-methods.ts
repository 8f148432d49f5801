import {
  type AnyDesc,
  createFileRegistry,
  type DescFile,
  type DescService,
  type MessageInitShape,
  toBinary,
} from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code } from "@connectrpc/connect";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "../../../gen/grpc/reflection/v1/reflection_pb.js";
import { ServerReflection as OlderReflection } from "../../../gen/grpc/reflection/v1alpha/reflection_pb.js";
import { type Method, openStream } from "./method.js";

type Answer = NonNullable<
  MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"]
>;

const NOT_FOUND: Answer = {
  case: "errorResponse",
  value: { errorCode: Code.NotFound, errorMessage: "not found" },
};

/** A service's methods, or a message's fields. */
function membersOf(type: AnyDesc): readonly { name: string }[] {
  if (type.kind === "service") {
    return type.methods;
  }
  return type.kind === "message" ? type.fields : [];
}

/** The file, then everything that it imports. */
function withImports(files: Iterable<DescFile>): DescFile[] {
  const all = new Set(files);
  for (const file of all) {
    for (const imported of file.dependencies) {
      all.add(imported);
    }
  }
  return [...all];
}

/**
 * The gRPC reflection service, for tools that have no proto files. It needs no key, since the
 * protos ship with the package.
 */
export function reflectionMethods(others: readonly DescService[]): Method[] {
  const services = [...others, ServerReflection, OlderReflection];
  const files = new Map(
    withImports(services.map(({ file }) => file)).map((file) => [file.proto.name, file]),
  );
  const registry = createFileRegistry(
    ...[...files.values()].map(({ proto }) => createFileRegistry(proto, (name) => files.get(name))),
  );

  const describe = (file: DescFile | undefined): Answer => {
    if (!file) {
      return NOT_FOUND;
    }
    const fileDescriptorProto = withImports([file]).map(({ proto }) =>
      toBinary(FileDescriptorProtoSchema, proto),
    );
    return { case: "fileDescriptorResponse", value: { fileDescriptorProto } };
  };

  const answer = ({ case: kind, value }: ServerReflectionRequest["messageRequest"]): Answer => {
    switch (kind) {
      case "listServices":
        return {
          case: "listServicesResponse",
          value: { service: services.map(({ typeName }) => ({ name: typeName })) },
        };
      case "fileByFilename":
        return describe(files.get(value));
      case "fileContainingSymbol": {
        const owner = registry.get(value.slice(0, value.lastIndexOf(".")));
        const members = owner ? membersOf(owner) : [];
        const isMember = members.some(({ name }) => `${owner?.typeName}.${name}` === value);
        return describe((isMember ? owner : registry.get(value))?.file);
      }
      case "fileContainingExtension": {
        const extendee = registry.getMessage(value.containingType);
        return describe(
          extendee && registry.getExtensionFor(extendee, value.extensionNumber)?.file,
        );
      }
      case "allExtensionNumbersOfType": {
        if (!registry.getMessage(value)) {
          return NOT_FOUND;
        }
        const extensionNumber = [...registry].flatMap((type) =>
          type.kind === "extension" && type.extendee.typeName === value ? [type.number] : [],
        );
        return {
          case: "allExtensionNumbersResponse",
          value: { baseTypeName: value, extensionNumber },
        };
      }
      default:
        return {
          case: "errorResponse",
          value: { errorCode: Code.InvalidArgument, errorMessage: "the request is empty" },
        };
    }
  };

  return [ServerReflection, OlderReflection].map(({ method }) =>
    openStream(method.serverReflectionInfo, async function* (requests) {
      for await (const request of requests) {
        yield {
          validHost: request.host,
          originalRequest: request,
          messageResponse: answer(request.messageRequest),
        };
      }
    }),
  );
}
