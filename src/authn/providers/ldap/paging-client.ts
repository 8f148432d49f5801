// Paged searches (RFC 2696) that go on for as long as the server says there is more.
//
// ldapts takes an empty page for the last one, whatever its cookie says, so everyone after it would
// be missed. It does not show the cookie to its caller either. This client asks for each page
// itself, and reads the cookie from the connection with the library's own parser.
import type { Socket } from "node:net";
import {
  type BerWriter,
  Client,
  Control,
  MessageParser,
  PagedResultsControl,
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
    const parser = new MessageParser();
    parser.on("message", (message) => {
      if (message instanceof SearchResponse) {
        this.#searchResponses.push(message);
      }
    });
    // The client's own parser meets the same bytes, and reports the fault.
    parser.on("error", () => {});
    return socket.on("data", (bytes: Buffer) => parser.read(bytes, new Map()));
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
      if (!response || another) {
        throw upstreamFailure("it is not known whether the LDAP search has more pages");
      }
      // A server that does not page sends no control, and has given everything.
      cookie = response.controls?.find((each) => each instanceof PagedResultsControl)?.value
        ?.cookie;
      yield page;
    } while (cookie?.length);
  }
}
