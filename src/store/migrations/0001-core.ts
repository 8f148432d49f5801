// Every key is `collate "C"`: identities compare byte for byte, whatever the database's own
// collation.
/** The tables for tenants, their revisions, secrets, the directory and the audit log. */
export const core = [
  `create table meta (key text collate "C" primary key, value text not null)`,

  `create table tenants (
    id text collate "C" primary key,
    revision bigint not null default 0,
    stamp text not null default '',
    config text not null default '{}',
    config_revision bigint not null default 0,
    api_edits text[] not null default '{}'
  )`,

  `create table changes (
    tenant text collate "C" not null,
    revision bigint not null,
    stamp text not null,
    kinds text[] not null,
    time timestamptz not null default now(),
    primary key (tenant, revision)
  )`,

  `create table client_secrets (
    digest text collate "C" primary key,
    tenant text collate "C" not null,
    client_id text collate "C" not null,
    declared boolean not null,
    created_at timestamptz not null default now(),
    expires_at timestamptz,
    revoked_at timestamptz
  )`,
  "create index client_secrets_by_client on client_secrets (tenant, client_id)",

  `create table signing_keys (
    tenant text collate "C" not null,
    kid text collate "C" not null,
    algorithm text not null,
    public_jwk text not null,
    sealed_private_key text not null,
    created_at timestamptz not null default now(),
    primary key (tenant, kid)
  )`,

  `create table directory_entries (
    tenant text collate "C" not null,
    realm text collate "C" not null,
    source text collate "C" not null,
    external_id text collate "C" not null,
    subject text collate "C" not null,
    former_subjects text[] not null,
    profile text not null,
    disabled boolean not null,
    removed boolean not null,
    listed_at bigint not null,
    revision bigint not null,
    primary key (tenant, realm, source, external_id)
  )`,
  "create index directory_entries_by_revision on directory_entries (tenant, revision)",

  `create table directory_groups (
    tenant text collate "C" not null,
    realm text collate "C" not null,
    name text collate "C" not null,
    revision bigint not null,
    primary key (tenant, realm, name)
  )`,
  "create index directory_groups_by_revision on directory_groups (tenant, revision)",

  `create table directory_sources (
    tenant text collate "C" not null,
    realm text collate "C" not null,
    source text collate "C" not null,
    last_sync_at timestamptz not null,
    entries_processed integer not null,
    errors text not null,
    primary key (tenant, realm, source)
  )`,

  `create table external_ids (
    tenant text collate "C" not null,
    realm text collate "C" not null,
    subject text collate "C" not null,
    external_id text collate "C" not null,
    revision bigint not null,
    primary key (tenant, realm, subject)
  )`,
  "create index external_ids_by_revision on external_ids (tenant, revision)",

  `create table audit_events (
    id bigint generated always as identity,
    tenant text collate "C" not null,
    time timestamptz not null,
    type text collate "C" not null,
    request_id text collate "C" not null,
    actor text collate "C" not null,
    subject text collate "C" not null,
    external_id text collate "C" not null,
    sub_tenant text collate "C" not null,
    issuer text collate "C" not null,
    scopes text[] not null,
    failure_reason text collate "C" not null,
    details text not null,
    primary key (tenant, time, id)
  )`,
  "create index audit_events_by_subject on audit_events (tenant, subject, time)",
  "create index audit_events_by_request on audit_events (tenant, request_id)",
  // Decisions are most of the log; this finds the rest without reading past them.
  "create index audit_events_by_type on audit_events (tenant, type, time) where type <> 'decision'",
];
