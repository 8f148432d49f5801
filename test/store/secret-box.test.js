import { expect, test } from "vitest";
import { newEncryptionKey, SecretBox } from "../../src/store/secret-box.js";

test("a secret opens only with its key, in its context", () => {
  const box = new SecretBox(newEncryptionKey());
  const sealed = box.seal("sécret", "a");
  expect(box.open(sealed, "a")).toBe("sécret");
  expect(box.seal("sécret", "a")).not.toBe(sealed);
  expect(() => box.open(sealed, "b")).toThrow(/not the key/);
  expect(() => new SecretBox(newEncryptionKey()).open(sealed, "a")).toThrow(/not the key/);
  expect(() => new SecretBox("c2hvcnQ=")).toThrow(/32 bytes/);
});
