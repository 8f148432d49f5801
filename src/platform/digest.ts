import { hash } from "node:crypto";

/** The SHA-256 digest of a text, in base64url. */
export const sha256 = (text: string): string => hash("sha256", text, "base64url");
