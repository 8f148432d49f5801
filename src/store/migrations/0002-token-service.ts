/** The tables for issuing tokens and for revoking them. */
export const tokenService = [
  `create table clients (
    tenant text collate "C" not null,
    id text collate "C" not null,
    record text not null,
    primary key (tenant, id)
  )`,
  "alter table client_secrets add column last_used_at timestamptz",

  `create table revocations (
    tenant text collate "C" not null,
    kind text collate "C" not null,
    key text collate "C" not null,
    revoked_at timestamptz not null,
    expires_at timestamptz,
    revision bigint not null,
    primary key (tenant, kind, key)
  )`,
  "create index revocations_by_revision on revocations (tenant, revision)",
  "create index revocations_by_expiry on revocations (expires_at)",

  "alter table signing_keys add column signs_from timestamptz",
  "update signing_keys set signs_from = created_at",
  "alter table signing_keys alter column signs_from set not null",
  // What the keys so far have signed is not on record, so they get the longest life that a token
  // can have.
  "alter table signing_keys add column longest_life integer not null default 86400",

  `create table trust_cards (
    tenant text collate "C" not null,
    component_id text collate "C" not null,
    jwks text not null,
    published_at timestamptz not null,
    expires_at timestamptz not null,
    superseded boolean not null default false,
    primary key (tenant, component_id)
  )`,
];
