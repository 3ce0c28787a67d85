// What waits for agents: certificate requests, key recoveries, and a responder's CRLs.

import { call, query, session } from "./api.js";
import { badge, confirming, field, h, options, paged, when } from "./dom.js";

export function requestsPage() {
  const { isAgent, user } = session.current;
  const results = h("div.card");
  const comment = () => field("Comment", h("input", { name: "comment" }));
  const requester = (it) => it.user || "someone with no login";
  const inputs = (it) => Object.entries(it.inputs ?? {}).map(([name, value]) => h("div", h("small", `${name}: ${value}`)));
  const action = (it, label, verb) =>
    confirming(
      label,
      `${label} the request of ${requester(it)} for ${it.alt_names ?? it.subject}?`,
      (values) => call("POST", `/v1/requests/${it.id}/${verb}`, values).then(refresh),
      comment,
    );
  const actions = (it) =>
    h(
      "div.row",
      it.user === user
        ? action(it, "Withdraw", "cancel")
        : [action(it, "Approve", "approve"), action(it, "Reject", "reject")],
    );
  const draft = ({ validity, key, extensions, left_out = [] }) =>
    h(
      "div",
      h("small", `Valid for ${validity}, with a ${key} key`),
      extensions
        .filter(({ name }) => !["subjectAltName", "subjectKeyIdentifier", "authorityKeyIdentifier"].includes(name))
        .map(({ name, value }) => h("div", h("small", `${name} = ${value}`))),
      left_out.map(({ value }) => h("div", h("small", `Asked for, and left out: ${value}`))),
    );
  const columns = {
    Certificate: (it) => h("div", h("code", it.subject), h("br"), h("small", it.alt_names), it.draft && draft(it.draft)),
    From: (it) => h("div", requester(it), inputs(it), it.renews && h("div", h("small", `Renews ${it.renews}`))),
    Profile: (it) => it.profile,
    Made: (it) => when(it.created),
    Status: (it) => badge(it.status),
    "": (it) =>
      it.closed ? h("small", `by ${it.closed.by}`, it.closed.comment && `: ${it.closed.comment}`) : actions(it),
  };
  const refresh = () =>
    paged(
      results,
      (before) => call("GET", `/v1/requests?${query({ status: status.value, mine: !isAgent, before })}`),
      columns,
      status.value === "pending" ? "Nothing waits for approval." : "There are no such requests.",
    );
  const status = h(
    "select",
    { onchange: refresh },
    options([["pending"], ["complete"], ["rejected"], ["canceled"], ["", "any"]]),
  );
  refresh();
  return [h("div.card.row", field("Status", status)), results];
}

export function recoveriesPage() {
  const results = h("div.card");
  const action = (it, label) =>
    confirming(label, `${label} the recovery of “${it.label}” for ${it.requester.user}?`, () =>
      call("POST", `/v1/recoveries/${it.id}/${label.toLowerCase()}`).then(refresh),
    );
  const isOpen = (it) => ["pending", "approved"].includes(it.status) && new Date(it.expires) > new Date();
  // One that has its quorum may need another approval, if an approver is no longer an agent.
  const mayApprove = (it) => !it.approvers.some(({ user }) => user === session.current.user);
  const columns = {
    Key: (it) => it.label,
    For: (it) => it.requester.user,
    Approvals: (it) =>
      h(
        "span",
        `${it.approvers.length} of ${it.required} `,
        h("small", it.approvers.map(({ user }) => user).join(", ")),
      ),
    Expires: (it) => when(it.expires),
    Status: (it) => badge(it.status),
    "": (it) => isOpen(it) && h("div.row", mayApprove(it) && action(it, "Approve"), action(it, "Reject")),
  };
  const refresh = () =>
    paged(
      results,
      (before) => call("GET", `/v1/recoveries?${query({ before })}`),
      columns,
      "No one has asked for a key.",
    );
  refresh();
  return results;
}

export function casPage() {
  const results = h("div.card");
  const columns = {
    CA: (it) => h("code", it.subject),
    CRL: (it) => badge(!it.crl ? "pending" : new Date(it.crl.next_update) > new Date() ? "valid" : "expired"),
    Revoked: (it) => it.crl?.entries,
    "Good until": (it) => it.crl && when(it.crl.next_update),
  };
  paged(results, async () => ({ items: await call("GET", "/v1/cas") }), columns, "Add a CA with “kennel ocsp add-ca”.");
  return results;
}
