const DEFAULT_PAGE = 100;
const LARGEST_PAGE = 1000;

/** The page size that a request asks for, within the limit. */
export const pageSizeOf = ({ pageSize }: { pageSize: number }): number =>
  Math.min(pageSize || DEFAULT_PAGE, LARGEST_PAGE);

/**
 * One page of a list that is in memory, in the order of its keys. The token is the last key given.
 */
export function pageOf<E extends readonly [string, unknown]>(
  entries: E[],
  request: { pageSize: number; pageToken: string },
) {
  const rest = entries
    .filter(([key]) => key > request.pageToken)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const page = rest.slice(0, pageSizeOf(request));
  return { page, nextPageToken: rest.length > page.length ? (page.at(-1)?.[0] ?? "") : "" };
}
