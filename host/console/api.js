// Calls to the public API. The token is kept for this tab only, and no cookie is used.

export const session = {
  get current() {
    const saved = JSON.parse(sessionStorage.getItem("session"));
    return saved && new Date(saved.expires) > new Date() ? saved : null;
  },
  set current(value) {
    sessionStorage.setItem("session", JSON.stringify(value));
    dispatchEvent(new Event("session"));
  },
};

export function base64(bytes) {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

export function query(values) {
  return new URLSearchParams(Object.entries(values).filter(([, value]) => value));
}

/** Resolves to the reply's JSON, or rejects with an Error that has the problem document's fields. */
export const call = async (...request) => (await send(...request)).json().catch(() => null);

export const fetchFile = async (path) => (await send("GET", path)).blob();

async function send(method, path, body, headers = {}) {
  const token = body?.credentials || headers.Authorization ? null : session.current?.token;
  const response = await fetch(path, {
    method,
    body: body && JSON.stringify(body),
    headers: {
      "X-Requested-With": "console",
      "Content-Type": "application/json",
      ...(token && { Authorization: `Bearer ${token}` }),
      ...headers,
    },
  }).catch(() => Promise.reject(new Error("the server cannot be reached")));
  if (response.ok) return response;
  const reply = await response.json().catch(() => null);
  if (response.status === 401 && !body?.credentials && !headers.Authorization) session.current = null;
  throw Object.assign(new Error(reply?.detail ?? `the server answers ${response.status}`), reply);
}
