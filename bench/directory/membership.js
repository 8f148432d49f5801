// One person joins a group and leaves it again. After each change, their unchanged token must get
// the new answer.
import { DirectorySyncRequestSchema } from "../../dist/gen/verdict/v1/auth_pb.js";
import { takeTurns, timed } from "../statistics.js";
import { authorizeCall } from "./harness.js";
import { framed, person } from "./people.js";
import { TENANT } from "./replica.js";
import { withDatabase } from "./sync.js";

/** The groups whose members may read every case. */
export const GROUPS = { synced: "auditors", small: "few-auditors", large: "many-auditors" };
export const SMALL_GROUP = 10;

const ROUNDS = 21;
const SCHEMAS = "urn:ietf:params:scim";

const deniedQuestion = (workload) => workload.questions.find((question) => !question.allowed);

/** Gives the mean milliseconds of the joining and the leaving. */
function joinAndLeave(replica, question, change) {
  return replica.connected(async (call) => {
    let total = 0;
    for (const allowed of [true, false]) {
      total += await timed(() => change(allowed, call));
      const { body, check } = authorizeCall({ ...question, allowed });
      const wrong = check(await call("Authorize", [body]));
      if (wrong) {
        throw new Error(`Wrong answer after a membership change: ${wrong}`);
      }
    }
    return total / 2;
  });
}

/** Milliseconds for each replica. */
export function measureSyncedChange(replicas, workload) {
  const question = deniedQuestion(workload);
  const entry = person(workload, workload.users.indexOf(question.user));
  const change = (joins, call) => {
    const entries = [{ ...entry, groups: joins ? [...entry.groups, GROUPS.synced] : entry.groups }];
    return call("DirectorySync", [framed(DirectorySyncRequestSchema, { tenant: TENANT, entries })]);
  };
  return takeTurns(
    ROUNDS,
    replicas.map((replica) => () => joinAndLeave(replica, question, change)),
  );
}

/**
 * Times a change, in milliseconds: in a small group of the smaller directory, and in a small and a
 * large group of the larger.
 */
export async function measureScimChange([smaller, larger], workload, members) {
  const question = deniedQuestion(workload);
  const [inSmaller, inLarger] = [
    await provision(smaller, question),
    await provision(larger, question),
  ];
  return takeTurns(ROUNDS, [
    await inSmaller(GROUPS.small, SMALL_GROUP),
    await inLarger(GROUPS.small, SMALL_GROUP),
    await inLarger(GROUPS.large, members),
  ]);
}

async function provision(replica, question) {
  const post = (type, fields) =>
    replica.scim("POST", `/${type}s`, {
      schemas: [`${SCHEMAS}:schemas:core:2.0:${type}`],
      ...fields,
    });
  const user = await post("User", { userName: question.user.subject });
  return async (displayName, members) => {
    const group = await post("Group", { displayName });
    await seedMembers(replica, group.id, members);
    const change = (joins) =>
      replica.scim("PATCH", `/Groups/${group.id}`, {
        schemas: [`${SCHEMAS}:api:messages:2.0:PatchOp`],
        Operations: [
          joins
            ? { op: "add", path: "members", value: [{ value: user.id }] }
            : { op: "remove", path: `members[value eq "${user.id}"]` },
        ],
      });
    return () => joinAndLeave(replica, question, change);
  };
}

/** By SQL, since a request for each user would take minutes. */
function seedMembers(replica, groupId, count) {
  return withDatabase(replica, (db) =>
    db.query(
      `with users as (
        insert into scim_resources (id, tenant, realm, type, document, created_at, modified_at)
        select gen_random_uuid(), tenant, realm, 'User',
          json_build_object('userName', id || '-' || n, 'active', true), now(), now()
        from scim_resources, generate_series(1, $2::integer) as n where id = $1 returning id
      ), keys as (insert into scim_keys (key, id) select md5(id), id from users)
      insert into scim_members (group_id, user_id) select $1, id from users`,
      [groupId, count],
    ),
  );
}
