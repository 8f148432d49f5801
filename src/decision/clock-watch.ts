import { COMPONENT_PREFIX } from "../authn/issued-tokens/component.js";
import { tokenSettings } from "../authn/issued-tokens/settings.js";
import { clockSkewOf } from "../authn/validity.js";
import type { Assertion } from "../identity/assertion.js";
import type { Log } from "../platform/log.js";
import { recordClockLead } from "../store/revocations.js";
import type { Snapshot } from "../tenants/snapshot.js";
import type { Writer } from "../tenants/writer.js";

const NOTICEABLE_MS = 1000;
const RECORD_AGAIN_MS = 3_600_000;

/**
 * Notices providers whose clocks are ahead. Their tokens look newer than they are, and would escape
 * `RevokeSubject`. So in their realms, a revocation reaches into the future by the clock skew that
 * they are allowed. Doing that in every realm would keep everyone from signing in again straight
 * after a revocation.
 */
export class ClockWatch {
  /** When this replica last stored that a clock is ahead, by tenant, realm and skew. */
  readonly #recordedAt = new Map<string, number>();
  readonly #recording = new Set<string>();

  constructor(
    private readonly writer: Writer,
    private readonly log: Log,
  ) {}

  /**
   * Notes a token that is dated in the future. Returns the milliseconds to take off its `iat` when
   * checking revocations, which is 0 once the lead is stored and revocations allow for it.
   */
  observe(
    snapshot: Snapshot,
    { realm, provider }: Assertion,
    issuedAt: number,
    now: number,
  ): number {
    if (issuedAt - now < NOTICEABLE_MS) {
      return 0;
    }
    const { tenant } = snapshot;
    const seconds = allowedSkewOf(snapshot, provider);
    const key = `${tenant}/${realm}/${seconds}`;
    if (now - (this.#recordedAt.get(key) ?? -Infinity) < RECORD_AGAIN_MS) {
      return 0;
    }
    if (!this.#recording.has(key)) {
      const about = { tenant, provider, aheadSeconds: Math.floor((issuedAt - now) / 1000) };
      this.#recording.add(key);
      this.writer
        .write(tenant, (write) => recordClockLead(write, realm, seconds, now))
        .then(() => {
          this.#recordedAt.set(key, now);
          this.log.warn(
            about,
            "a provider's clock is ahead; " +
              "revoked subjects must wait out its clock skew to sign in",
          );
        })
        .catch((error) =>
          this.log.debug({ ...about, error }, "could not record that a provider's clock is ahead"),
        )
        .finally(() => this.#recording.delete(key));
    }
    return seconds * 1000;
  }
}

function allowedSkewOf({ identityConfig, config }: Snapshot, provider: string): number {
  if (provider.startsWith(COMPONENT_PREFIX)) {
    return tokenSettings(config).cardSkew;
  }
  return clockSkewOf(identityConfig.mappings.get(provider)?.config);
}
