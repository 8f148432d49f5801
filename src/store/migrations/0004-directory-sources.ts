/** What the directory needs in order to be fed by several kinds of source. */
export const directorySources = [
  // An entry is stamped with its write's batch and not its revision, so a long sync needs the
  // tenant's lock only at its end.
  "create sequence directory_batches",
  "select setval('directory_batches', (select coalesce(max(revision), 0) + 1 from tenants))",
  "alter table changes add column batch bigint",
  "update changes set batch = revision where 'directory' = any(kinds)",
  "alter table directory_entries rename column revision to batch",
  "alter table directory_entries add column aliases text[] not null default '{}'",
  "drop index directory_entries_by_revision",
  "create index directory_entries_by_batch on directory_entries (batch)",

  "alter table directory_sources alter column last_sync_at drop not null",
  "alter table directory_sources add column last_attempt_at timestamptz",
  "alter table directory_sources add column failure text not null default ''",
  "alter table directory_sources add column lease text not null default ''",
  "alter table directory_sources add column lease_until timestamptz",

  `create table unmatched_subjects (
    tenant text collate "C" not null,
    realm text collate "C" not null,
    subject text collate "C" not null,
    provider text not null,
    seen_at timestamptz not null,
    primary key (tenant, realm, subject)
  )`,

  `create table scim_resources (
    id text collate "C" primary key,
    tenant text collate "C" not null,
    realm text collate "C" not null,
    type text collate "C" not null,
    position bigint generated always as identity,
    document text not null,
    created_at timestamptz not null,
    modified_at timestamptz not null
  )`,
  "create index scim_resources_in_order on scim_resources (tenant, realm, type, position)",

  `create table scim_keys (
    key text collate "C" not null,
    id text collate "C" not null references scim_resources on delete cascade,
    primary key (key, id)
  )`,
  "create index scim_keys_by_resource on scim_keys (id)",

  `create table scim_members (
    group_id text collate "C" not null references scim_resources on delete cascade,
    user_id text collate "C" not null references scim_resources on delete cascade,
    primary key (group_id, user_id)
  )`,
  "create index scim_members_by_user on scim_members (user_id)",
];
