import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { BerReader, BerWriter, Client, PagedResultsControl, ProtocolOperation } from "ldapts";
import { describe, expect, onTestFinished, test } from "vitest";
import { searchAll, withLdap } from "../../../../src/authn/providers/ldap/connection.js";
import { PagingClient } from "../../../../src/authn/providers/ldap/paging-client.js";

const { LDAP_CONTROLS, LDAP_REQ_SEARCH, LDAP_RES_SEARCH, LDAP_RES_SEARCH_ENTRY } =
  ProtocolOperation;
const SIZE_LIMIT_EXCEEDED = 4;
const WITH_EMPTY_PAGES = [[], ["cn=a"], [], [], ["cn=b", "cn=c"], []];

function message(id, operation, writeBody, control) {
  const writer = new BerWriter();
  writer.startSequence();
  writer.writeInt(id);
  writer.startSequence(operation);
  writeBody(writer);
  writer.endSequence();
  if (control) {
    writer.startSequence(LDAP_CONTROLS);
    control.write(writer);
    writer.endSequence();
  }
  writer.endSequence();
  return writer.buffer;
}

const entry = (id, dn) =>
  message(id, LDAP_RES_SEARCH_ENTRY, (writer) => {
    writer.writeString(dn);
    writer.startSequence();
    writer.endSequence();
  });

function done(id, status, cookie) {
  const writeResult = (writer) => {
    writer.writeEnumeration(status);
    writer.writeString("");
    writer.writeString("");
  };
  const control = cookie && new PagedResultsControl({ value: { size: 0, cookie } });
  return message(id, LDAP_RES_SEARCH, writeResult, control);
}

const sendAtOnce = (socket, bytes) => socket.write(bytes);

/** A server that gives these pages of names to a search. A cookie names the page that is next. */
async function serve(
  pages,
  { pagesWithControl = Infinity, lastStatus = 0, send = sendAtOnce } = {},
) {
  const server = createServer((socket) => {
    socket.on("error", () => {});
    socket.on("data", function answer(bytes) {
      const reader = new BerReader(bytes);
      reader.readSequence();
      const request = bytes.subarray(0, reader.offset + reader.length);
      const id = reader.readInt();
      if (reader.peek() !== LDAP_REQ_SEARCH) {
        return;
      }
      const page = Number(/page-(\d+)$/.exec(request.toString("latin1"))?.[1] ?? 0);
      if (pages[page] === "hang up") {
        socket.destroy();
        return;
      }
      const isLast = page === pages.length - 1;
      const cookie = Buffer.from(isLast ? "" : `page-${page + 1}`);
      const end = done(id, isLast ? lastStatus : 0, page < pagesWithControl && cookie);
      send(socket, Buffer.concat([...pages[page].map((dn) => entry(id, dn)), end]));
      if (request.length < bytes.length) {
        answer(bytes.subarray(request.length));
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `ldap://127.0.0.1:${server.address().port}` };
}

const namesFrom = async (client) => (await searchAll(client, "", "(cn=*)", [])).map(({ dn }) => dn);

function closedAtEnd(client) {
  onTestFinished(() => client.unbind());
  return client;
}

test("an empty page with a cookie is not the end", async () => {
  expect(await withLdap(await serve(WITH_EMPTY_PAGES), namesFrom)).toEqual([
    "cn=a",
    "cn=b",
    "cn=c",
  ]);
});

test("replies that arrive a byte at a time are read whole", async () => {
  const send = async (socket, bytes) => {
    for (const byte of bytes) {
      socket.setNoDelay().write(Buffer.of(byte));
      await sleep(1);
    }
  };
  const long = `cn=${"b".repeat(130)}`;
  const server = await serve([["cn=a"], [], [long]], { send });
  expect(await withLdap(server, namesFrom, 60_000)).toEqual(["cn=a", long]);
});

test("a server that does not page is asked once", async () => {
  const server = await serve([["cn=a"], ["cn=never"]], { pagesWithControl: 0 });
  expect(await withLdap(server, namesFrom)).toEqual(["cn=a"]);
});

test("another search between two pages does not lose the place", async () => {
  const names = await withLdap(await serve(WITH_EMPTY_PAGES), async (client) => {
    const found = [];
    for await (const { searchEntries } of client.searchPaginated("", {})) {
      found.push(...searchEntries.map(({ dn }) => dn));
      await client.search("");
    }
    return found;
  });
  expect(names).toEqual(["cn=a", "cn=b", "cn=c"]);
});

describe("a search fails, and does not end early,", () => {
  test("when a size limit cuts it short", async () => {
    const server = await serve([["cn=a"], ["cn=b"]], { lastStatus: SIZE_LIMIT_EXCEEDED });
    await expect(withLdap(server, namesFrom)).rejects.toMatchObject({ code: SIZE_LIMIT_EXCEEDED });
  });

  test("when the server stops saying whether there are more pages", async () => {
    const server = await serve([["cn=a"], ["cn=b"], ["cn=c"]], { pagesWithControl: 1 });
    await expect(withLdap(server, namesFrom)).rejects.toMatchObject({ code: "upstream_failure" });
  });

  test("when the server hangs up between pages", async () => {
    await expect(withLdap(await serve([["cn=a"], "hang up"]), namesFrom)).rejects.toThrow(/closed/);
  });

  test.each([
    ["is not LDAP", "3003ffffff"],
    ["claims a length of nearly 4 GiB", "3084fffffffa020101"],
  ])("when a reply %s", async (_, hex) => {
    const send = (socket) => socket.end(Buffer.from(hex, "hex"));
    await expect(withLdap(await serve([[]], { send }), namesFrom)).rejects.toThrow(/closed/);
  });

  test("when the client cannot see the cookies", async () => {
    const unwatched = closedAtEnd(new PagingClient(await serve(WITH_EMPTY_PAGES)));
    await expect(namesFrom(unwatched)).rejects.toMatchObject({ code: "upstream_failure" });
  });

  test("when two run at once, and their cookies could be confused", async () => {
    const both = async (client) => {
      await client.search("");
      return Promise.all([namesFrom(client), namesFrom(client)]);
    };
    await expect(withLdap(await serve(WITH_EMPTY_PAGES), both)).rejects.toMatchObject({
      code: "upstream_failure",
    });
  });
});

// When this fails, ldapts has been mended, and paging-client.ts can go.
test("ldapts's own paging stops at an empty page, in silence", async () => {
  const client = closedAtEnd(new Client(await serve([["cn=a"], [], ["cn=b"]])));
  const { searchEntries } = await client.search("", { paged: true });
  expect(searchEntries.map(({ dn }) => dn)).toEqual(["cn=a"]);
});
