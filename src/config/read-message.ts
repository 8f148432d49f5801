import { type DescMessage, fromJson, type MessageShape } from "@bufbuild/protobuf";
import { parseTree, type Tree } from "./document.js";
import { Findings, type Locate } from "./problems.js";
import { TreeReader } from "./tree-to-json.js";

/** What `readMessage` does besides reading the text as it stands. */
export interface ReadOptions {
  /** Replaces the references in a value. Without it they stay as text. */
  expand?(value: string): string;
  /** Reads a secret that is a reference as `[redacted]`. */
  withoutSecrets?: boolean;
  /** A key that the whole document may be wrapped in. */
  wrapper?: string;
}

/**
 * Reads YAML or JSON text into a protobuf message. If it does not fit the schema, the error gives
 * each problem with its file and line.
 */
export function readMessage<S extends DescMessage>(
  schema: S,
  text: string,
  name: string,
  options: ReadOptions = {},
) {
  const { expand = (value: string) => value, wrapper } = options;
  const { tree, locate: locateInFile } = parseTree(text, name);
  // `$schema` is how a JSON file points an editor at its schema, and is not a setting.
  if (tree instanceof Map) {
    tree.delete("$schema");
  }
  const inner = wrapper && tree instanceof Map && tree.size === 1 ? tree.get(wrapper) : undefined;
  const locate: Locate =
    inner === undefined ? locateInFile : (path) => locateInFile([wrapper as string, ...path]);
  const findings = new Findings();
  const json = new TreeReader(findings, expand, options.withoutSecrets).message(
    schema,
    (inner ?? tree) as Tree,
    [],
  );
  findings.throwIfAny(locate);
  return { message: fromJson(schema, json) as MessageShape<S>, locate };
}
