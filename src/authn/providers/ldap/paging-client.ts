// Paged searches (RFC 2696) that go on for as long as the server says there is more.
//
// ldapts takes an empty page for the last one, whatever its cookie says, so everyone after it would
// be missed. It does not show the cookie to its caller either. This client asks for each page
// itself, and reads the cookie from the connection with the classes that the library exports.
import type { Socket } from "node:net";
import {
  BerReader,
  type BerWriter,
  Client,
  Control,
  PagedResultsControl,
  ProtocolOperation,
  type SearchOptions,
  SearchResponse,
  type SearchResult,
} from "ldapts";
import { upstreamFailure } from "../../../platform/errors.js";

const PAGE_SIZE = 500;

/** Asks for the page after a cookie. `search` refuses the library's own class for this control. */
class PageRequest extends Control {
  constructor(private readonly cookie: Buffer | undefined) {
    super(PagedResultsControl.type);
  }

  protected override writeControl(writer: BerWriter): void {
    const value = { size: PAGE_SIZE, cookie: this.cookie };
    new PagedResultsControl({ value }).writeControl(writer);
  }
}

/** An LDAP client whose `searchPaginated` reads past empty pages. It runs one search at a time. */
export class PagingClient extends Client {
  /** The final message of each search that the server has answered on this connection. */
  readonly #searchResponses: SearchResponse[] = [];

  /** Reads along on a socket. Every socket that the client is given must pass through here. */
  watch<S extends Socket>(socket: S): S {
    let unread: Buffer = Buffer.alloc(0);
    const onData = (bytes: Buffer) => {
      try {
        unread = this.#readMessages(Buffer.concat([unread, bytes]));
      } catch {
        // The library reports the bad bytes. Any later search fails, since its end goes unseen.
        socket.off("data", onData);
      }
    };
    return socket.on("data", onData);
  }

  /** Keeps the messages that end a search, skips the others unparsed, and returns what is left. */
  #readMessages(bytes: Buffer): Buffer {
    for (let rest = bytes; ; ) {
      const reader = new BerReader(rest);
      // The reader takes a length of 2 GiB or more for a negative one, which would never advance.
      if (reader.readSequence() === null || reader.length < 0 || reader.remain < reader.length) {
        return rest;
      }
      rest = rest.subarray(reader.offset + reader.length);
      const messageId = reader.readInt() ?? 0;
      if (reader.readSequence() === ProtocolOperation.LDAP_RES_SEARCH) {
        const response = new SearchResponse({ messageId });
        response.parse(reader, []);
        this.#searchResponses.push(response);
      }
    }
  }

  override async *searchPaginated(
    base: string,
    options: Omit<SearchOptions, "paged">,
  ): AsyncGenerator<SearchResult> {
    let cookie: Buffer | undefined;
    do {
      this.#searchResponses.length = 0;
      const page = await this.search(base, options, new PageRequest(cookie));
      const [response, another] = this.#searchResponses;
      const paging = response?.controls?.find((each) => each instanceof PagedResultsControl);
      // A server that does not page sends no control, and has given everything. One that has
      // begun to page must send it every time.
      if (!response || another || (cookie && !paging)) {
        throw upstreamFailure("it is not known whether the LDAP search has more pages");
      }
      cookie = paging?.value?.cookie;
      yield page;
    } while (cookie?.length);
  }
}
