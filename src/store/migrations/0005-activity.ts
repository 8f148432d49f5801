/** The tables for counts of decisions and for the list of replicas. */
export const activity = [
  `create table decision_counts (
    tenant text collate "C" not null,
    minute timestamptz not null,
    reason text collate "C" not null,
    count bigint not null,
    primary key (tenant, minute, reason)
  )`,

  `create table replicas (
    id text collate "C" primary key,
    host text not null,
    revisions text not null,
    started_at timestamptz not null,
    seen_at timestamptz not null
  )`,
];
