// SCIM edits. writes/index.js explains the entries.
import { CORE, MESSAGES, op, refs } from "../../api/scim/client.js";
import { liveEntries, putEntry, removeEntry, rowOf } from "../people.js";
import { bodyOf } from "../tenant.js";
import { GROUPS, NAMES, SCIM } from "../universe.js";
import { mostly, oneOf, pick, position, show } from "./choices.js";
import { isRestricted } from "./syncs.js";

const userName = oneOf(["ann", "bob", "cat", "ann", "e1"]);

/** The reply's body, or nothing when another user has one of the names. */
async function send(tenant, method, path, body) {
  const reply = await tenant.json(method, `/scim/v2${path}`, body);
  return reply.status === 409 ? undefined : bodyOf(reply);
}

const patch = (tenant, path, operation) =>
  send(tenant, "PATCH", path, { schemas: [`${MESSAGES}:PatchOp`], Operations: [operation] });

const update = (model, user, fields) =>
  putEntry(model.directory, SCIM, { ...rowOf(user), ...fields }, model.now);

/** A write to one of the users. */
const onUser = ({ args, run, weight }) => ({
  weight,
  args: { user: position, ...args },
  run(world, given) {
    const user = pick(liveEntries(world.model.directory, SCIM), given.user);
    return user && run(world, user, given);
  },
});

/**
 * Replaces one attribute. `change(args, model)` gives it, its value, and the entry's fields that
 * follow.
 */
const replace = ({ change, onlyTakesAway, ...rest }) =>
  onUser({
    ...rest,
    async run({ tenant, model }, user, given) {
      const [attribute, value, fields] = change(given, model);
      const did = `SCIM sets ${attribute} of ${user.subject} to ${value}`;
      if (!(await patch(tenant, `/Users/${user.id}`, op("replace", attribute, value)))) {
        return undefined;
      }
      update(model, user, fields);
      return { did, onlyTakesAway };
    },
  });

const rename = (subject) => ["userName", subject, { subject }];
const without = (groups, group) => groups.filter((each) => each !== group);

export const SCIM_EDITS = {
  "SCIM creates a user": {
    weight: 4,
    args: { subject: userName, alias: oneOf(["", "e1", "e2"]), disabled: mostly(false, true) },
    async run({ tenant, model }, { subject, alias, disabled }) {
      const user = {
        schemas: [`${CORE}:User`],
        userName: subject,
        externalId: alias || undefined,
        active: !disabled,
      };
      const created = await send(tenant, "POST", "/Users", user);
      if (!created) {
        return undefined;
      }
      putEntry(model.directory, SCIM, { id: created.id, subject, alias, disabled }, model.now);
      return { did: `SCIM creates ${show({ userName: subject, externalId: alias, disabled })}` };
    },
  },
  "SCIM deactivates a user": replace({
    weight: 2,
    change: () => ["active", false, { disabled: true }],
    onlyTakesAway: true,
  }),
  "SCIM activates a user": replace({ change: () => ["active", true, { disabled: false }] }),
  "SCIM renames a user": replace({
    weight: 2,
    args: { userName },
    change: ({ userName }) => rename(userName),
  }),
  "SCIM renames a user out of use": replace({
    weight: 2,
    change: (_, model) => rename(`gone-${model.step}`),
    onlyTakesAway: true,
  }),
  "SCIM changes an externalId": replace({
    args: { alias: oneOf(NAMES.slice(-2)) },
    change: ({ alias }) => ["externalId", alias, { alias }],
  }),
  "SCIM deletes a user": onUser({
    weight: 2,
    async run({ tenant, model }, user) {
      await send(tenant, "DELETE", `/Users/${user.id}`);
      removeEntry(model.directory, user, model.now);
      return { did: `SCIM deletes ${user.subject}`, onlyTakesAway: !isRestricted(user) };
    },
  }),
  "SCIM adds a member": onUser({
    weight: 4,
    args: { group: oneOf(GROUPS) },
    async run({ tenant, model }, user, { group }) {
      const members = refs(user.id);
      if (model.scimGroups.has(group)) {
        await patch(
          tenant,
          `/Groups/${model.scimGroups.get(group)}`,
          op("add", "members", members),
        );
      } else {
        const { id } = await send(tenant, "POST", "/Groups", {
          schemas: [`${CORE}:Group`],
          displayName: group,
          members,
        });
        model.scimGroups.set(group, id);
      }
      update(model, user, { groups: [...without(user.groups, group), group] });
      return { did: `SCIM adds ${user.subject} to ${group}` };
    },
  }),
  "SCIM removes a member": onUser({
    weight: 2,
    async run({ tenant, model }, user) {
      const [group] = user.groups;
      if (!group) {
        return undefined;
      }
      await patch(
        tenant,
        `/Groups/${model.scimGroups.get(group)}`,
        op("remove", "members", refs(user.id)),
      );
      update(model, user, { groups: without(user.groups, group) });
      return {
        did: `SCIM takes ${user.subject} out of ${group}`,
        onlyTakesAway: group === "staff",
      };
    },
  }),
  "SCIM deletes a group": {
    args: { group: position },
    async run({ tenant, model }, given) {
      const group = pick([...model.scimGroups.keys()], given.group);
      if (!group) {
        return undefined;
      }
      await send(tenant, "DELETE", `/Groups/${model.scimGroups.get(group)}`);
      model.scimGroups.delete(group);
      for (const user of liveEntries(model.directory, SCIM)) {
        update(model, user, { groups: without(user.groups, group) });
      }
      return { did: `SCIM deletes the group ${group}`, onlyTakesAway: group === "staff" };
    },
  },
};
