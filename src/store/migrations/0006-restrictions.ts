/** The history that keeps a restriction in force after later changes. */
export const restrictions = [
  "alter table directory_entries add column tenures text not null default '{}'",
  "alter table directory_entries add column listed_time bigint not null default 0",
  "alter table directory_entries add column enabled_at bigint not null default 0",
  "alter table directory_entries add column removed_time bigint not null default 0",

  "alter table tenants add column last_batch bigint not null default 0",
  `create table late_batches (
    batch bigint primary key,
    rank bigint not null
  )`,

  `create table declared_secrets (
    tenant text collate "C" not null,
    client_id text collate "C" not null,
    digest text collate "C" not null,
    revoked boolean not null default false,
    primary key (tenant, client_id, digest)
  )`,

  `create table fast_clocks (
    tenant text collate "C" not null,
    realm text collate "C" not null,
    skew_seconds integer not null,
    seen_at timestamptz not null,
    primary key (tenant, realm)
  )`,

  `create table replaced_parts (
    tenant text collate "C" not null,
    digest text collate "C" not null,
    primary key (tenant, digest)
  )`,
];
