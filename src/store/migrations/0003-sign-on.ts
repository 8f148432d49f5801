/** The tables for browser sessions. */
export const signOn = [
  `create table sessions (
    tenant text collate "C" not null,
    id text collate "C" not null,
    provider text collate "C" not null,
    idp_subject text collate "C" not null,
    idp_session text collate "C" not null,
    sealed text not null,
    expires_at timestamptz not null,
    primary key (tenant, id)
  )`,
  "create index sessions_by_subject on sessions (tenant, provider, idp_subject)",
  "create index sessions_by_idp_session on sessions (tenant, provider, idp_session)",
  "create index sessions_by_expiry on sessions (expires_at)",

  `create table used_once (
    tenant text collate "C" not null,
    id text collate "C" not null,
    expires_at timestamptz not null,
    primary key (tenant, id)
  )`,
];
