import { randomBytes } from "node:crypto";
import { create, toJsonString } from "@bufbuild/protobuf";
import { type Client, ClientSchema, ConfigSchema } from "../../../gen/verdict/v1/config_pb.js";
import { checkConfig } from "../../config/check.js";
import { REDACTED } from "../../config/secrets.js";
import { sha256 } from "../../platform/digest.js";
import { alreadyExists, notFound } from "../../platform/errors.js";
import type { Origin } from "../../platform/origin.js";
import { quote } from "../../platform/text.js";
import {
  deleteClient,
  expireSecrets,
  insertClient,
  insertSecret,
  revokeEarlierSecrets,
  revokeSecrets,
  wasDeclared,
} from "../../store/clients.js";
import type { SecretBox } from "../../store/secret-box.js";
import type { TenantWrite } from "../../store/store.js";
import { deleteCards } from "../../store/trust-cards.js";
import { readClients } from "../../tenants/collections/clients.js";
import { readConfig } from "../../tenants/collections/config.js";
import { revokeTokensOfClient } from "../../tenants/departures.js";

/** Changes one tenant's clients, inside its transaction. */
export class ClientManager {
  constructor(
    private readonly write: TenantWrite,
    private readonly box: SecretBox,
    private readonly origin: Origin,
  ) {}

  /** Makes a client, and returns its secret. Only a digest of the secret is kept. */
  async create(id: string, record: Client): Promise<string> {
    const { config, clients } = await this.#read();
    if (clients.has(id)) {
      throw alreadyExists(`The client ${quote(id)} exists already.`);
    }
    const draft = { roles: config.roles, clients: { [id]: { ...record, secret: REDACTED } } };
    checkConfig({ config: create(ConfigSchema, { tenants: { [this.write.tenant]: draft } }) });

    await insertClient(
      this.write,
      id,
      toJsonString(ClientSchema, record, { useProtoFieldName: true }),
    );
    this.write.audit({
      ...this.origin,
      type: "client.created",
      subject: id,
      scopes: record.scopes,
      details: {
        permissions: record.permissions,
        roles: record.roles,
        component_type: record.componentType || undefined,
      },
    });
    return this.#newSecret(id);
  }

  /**
   * Makes a new secret and returns it. The earlier ones last until `until`, or less if they were
   * due sooner.
   */
  async rotate(id: string, until: Date): Promise<string> {
    await this.#mustExist(id);
    await expireSecrets(this.write, id, until);
    await revokeEarlierSecrets(this.write, id);
    this.write.audit({
      ...this.origin,
      type: "client.secret_rotated",
      subject: id,
      details: { previous_secrets_expire_at: until.toISOString() },
    });
    return this.#newSecret(id);
  }

  /** Ends the client's secrets, its trust card and its tokens. */
  async revoke(id: string): Promise<void> {
    const { write } = this;
    // A client that has left the configuration can be revoked too, so that an older file does not
    // bring its secrets back.
    if (!(await wasDeclared(write, id))) {
      await this.#mustExist(id);
    }
    await revokeSecrets(write, id);
    await revokeEarlierSecrets(write, id);
    await deleteClient(write, id);
    await deleteCards(write, [id]);
    await revokeTokensOfClient(write, id);
    write.audit({ ...this.origin, type: "client.revoked", subject: id });
  }

  async #read() {
    const config = await readConfig(this.write, this.box);
    return { config, clients: await readClients(this.write, config) };
  }

  async #mustExist(id: string): Promise<void> {
    if (!(await this.#read()).clients.has(id)) {
      throw notFound(`There is no client ${quote(id)}.`);
    }
  }

  async #newSecret(id: string): Promise<string> {
    // The secret is URL-safe, so that Basic authentication reads the same whether it is encoded or
    // not. Its prefix lets scanners spot a leak.
    const secret = `vrd_${randomBytes(32).toString("base64url")}`;
    await insertSecret(this.write, id, sha256(secret));
    return secret;
  }
}
