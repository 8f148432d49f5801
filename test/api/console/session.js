/** What a browser sends with the console's own requests. */
export const FROM_PAGE = { "x-verdict-console": "1", "sec-fetch-site": "same-origin" };

export const signIn = ({ url }, key, headers = FROM_PAGE) =>
  fetch(`${url}/console/session`, {
    method: "POST",
    headers: { ...headers, ...(key && { authorization: `Bearer ${key}` }) },
  });

export const cookieFor = async (server, key) =>
  (await signIn(server, key)).headers.get("set-cookie").split(";")[0];
