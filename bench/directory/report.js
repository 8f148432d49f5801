// Holds the figures against their targets.
import { SMALL_GROUP } from "./membership.js";
import { DECISIONS_PER_SECOND } from "./sync.js";

/** How far apart two costs may be and still count as the same. */
const SAME = 1.5;

const shown = (value) =>
  value.toLocaleString("en-US", { maximumFractionDigits: value < 100 ? 2 : 0 });
const under = (name, value, limit) => ({
  name,
  value,
  target: `under ${shown(limit)}`,
  met: value < limit,
});
const atLeast = (name, value, limit) => ({
  name,
  value,
  target: `at least ${shown(limit)}`,
  met: value >= limit,
});

export function checkTargets({ sizes, members, copySeconds, syncs, rates, memory, changeMs }) {
  const [few, many] = sizes.map(shown);
  const { smaller, larger, again } = syncs;
  return [
    under(`sync of ${few} / bare COPY`, smaller.seconds / copySeconds, 10),
    under(
      `sync of ${many} / sync of ${few}`,
      larger.seconds / smaller.seconds,
      (1.2 * sizes[1]) / sizes[0],
    ),
    under(`peak MiB resident with ${many}`, memory.peakMiB, 1024),
    atLeast(`decision rate with ${many} / with none`, rates.larger / rates.empty, 0.9),
    under(
      `DirectorySync change at ${many} / at ${few}`,
      changeMs.syncLarger / changeMs.syncSmaller,
      SAME,
    ),
    under(`SCIM change at ${many} / at ${few}`, changeMs.scimLarger / changeMs.scimSmaller, SAME),
    under(
      `SCIM change in a group of ${shown(members)} / of ${SMALL_GROUP}`,
      changeMs.scimLargeGroup / changeMs.scimLarger,
      SAME,
    ),
    under(`longest stall while syncing ${many}, ms`, Math.max(larger.stallMs, again.stallMs), 50),
  ];
}

export function formatReport({ sizes, copySeconds, syncs, rates, memory, changeMs, targets }) {
  const [few, many] = sizes.map(shown);
  const sync = (name, { seconds, decisions, p99Ms, stallMs }) =>
    `${name}: ${shown(seconds)} s; ` +
    `p99 of ${shown(decisions)} decisions at ${DECISIONS_PER_SECOND}/s ${shown(p99Ms)} ms; ` +
    `longest stall ${shown(stallMs)} ms`;
  return [
    `Bare COPY of ${few}: ${shown(copySeconds)} s`,
    sync(`Sync of ${few}`, syncs.smaller),
    sync(`Sync of ${many}`, syncs.larger),
    sync(`The same ${many} again`, syncs.again),
    `Memory with ${many}: ${shown(memory.residentMiB)} MiB resident, ` +
      `${shown(memory.peakMiB)} MiB at its peak`,
    `Decisions a second: ${shown(rates.empty)} with no directory, ` +
      `${shown(rates.larger)} with ${many}`,
    `One change by DirectorySync: ${shown(changeMs.syncSmaller)} ms at ${few}, ` +
      `${shown(changeMs.syncLarger)} ms at ${many}`,
    `One change by SCIM: ${shown(changeMs.scimSmaller)} ms at ${few}, ` +
      `${shown(changeMs.scimLarger)} ms at ${many}, ` +
      `${shown(changeMs.scimLargeGroup)} ms in the large group`,
    "",
    ...targets.map(
      ({ name, value, target, met }) =>
        `${met ? "met   " : "MISSED"}  ${name}: ${shown(value)} (${target})`,
    ),
  ].join("\n");
}
