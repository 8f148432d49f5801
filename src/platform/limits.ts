const KiB = 1024;
const MiB = 1024 * KiB;

/** The limits of the public contract. */
export const LIMITS = {
  tokenBytes: 32 * KiB,
  headerBytes: 64 * KiB,
  decisionRequestBytes: MiB,
  nestingDepth: 32,
  batchChecks: 1000,
  bulkRequestBytes: 64 * MiB,
  providerReplyBytes: MiB,
  providerReplyMs: 5000,
  /** The longest subject, external id or group name. They are index keys in the database. */
  identifierBytes: KiB,
} as const;
