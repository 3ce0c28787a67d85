// The issuers' keys, and the warnings that an operator must act on.

import { call } from "./api.js";
import { badge, download, fill, h, notice, paged, when } from "./dom.js";

export function issuersPage() {
  const results = h("div.card");
  const hasExpired = (it) => new Date(it.not_after) < new Date();
  const link = (it, label, file) => h("a.button", { href: `/v1/issuers/${it.id}/${file}`, download: file }, label);
  const columns = {
    Generation: (it) => h("div", it.id, it.parent && h("div", h("small", `below ${it.parent}`))),
    Subject: (it) => h("code", it.subject),
    State: (it) =>
      h(
        "div",
        badge(hasExpired(it) ? "expired" : it.state),
        it.offline && h("div", h("small", "offline")),
        it.state === "staged" && it.issues_from && h("div", h("small", "from ", when(it.issues_from))),
      ),
    Key: (it) => it.key,
    Expires: (it) => when(it.not_after),
    "": (it) =>
      h(
        "div.row",
        download("Certificate", `${it.id}.pem`, it.certificate),
        link(it, "Roots", "roots.pem"),
        link(it, "CRL", "crl"),
      ),
  };
  paged(results, () => call("GET", "/v1/issuers"), columns, "There are no issuers.");
  return results;
}

// A page works without them, so a failure to get them is not shown.
export function warnings() {
  const place = h("div.stack.warnings");
  const show = (status) => fill(place, status.warnings.map((text) => notice("warn", text[0].toUpperCase() + text.slice(1))));
  call("GET", "/v1/status").then(show, () => {});
  return place;
}
