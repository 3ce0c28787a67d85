// One's own certificates, and for an agent everyone's.

import { call, query, session } from "./api.js";
import { statusOf } from "./certificate.js";
import { confirming, download, field, fill, form, h, options, paged, serialLink, when } from "./dom.js";

const REASONS = [
  ["superseded", "It has been replaced"],
  ["keyCompromise", "The key is lost or stolen"],
  ["cessationOfOperation", "It is no longer needed"],
  ["affiliationChanged", "Its names have changed"],
  ["certificateHold", "Put it on hold, which an agent can lift"],
];

export function certificatesPage() {
  const { isAgent } = session.current;
  const results = h("div.card");
  let filters = {};
  const isHeld = (it) => it.revocation?.reason === "certificateHold";
  const act = (it, action) => (values) => call("POST", `/v1/certificates/${it.serial}/${action}`, values).then(refresh);
  const reason = (reasons) => () => field("Reason", h("select", { name: "reason" }, options(reasons)));
  const related = h("div");
  const revoke = (it) => async (values) => {
    const { descendants } = await call("POST", `/v1/certificates/${it.serial}/revoke`, values);
    const revokeAll = async () => {
      await call("POST", `/v1/certificates/${it.serial}/revoke`, { ...values, with_descendants: true });
      fill(related);
      await refresh();
    };
    const line = ({ serial, subject, user }) => h("div", serialLink(serial), " ", h("code", subject), ` of ${user}`);
    fill(
      related,
      !descendants && isCompromised(it) && h("p.card", "No valid certificate shares that key or came from it."),
      descendants &&
        h(
          "div.card.stack",
          h("p", "Whoever has that key could also have these certificates:"),
          descendants.map(line),
          h("div.row", confirming("Revoke them too", `Revoke ${descendants.length} more?`, revokeAll)),
        ),
    );
    await refresh();
  };
  const isCompromised = (it) => it.revocation?.reason === "keyCompromise";
  const isRaisable = (it) => it.revocation && !isHeld(it) && !isCompromised(it);
  const actions = (it) =>
    h(
      "div.row",
      isHeld(it) && isAgent && confirming("Release", `Make ${it.subject} valid again?`, act(it, "release")),
      (it.status === "valid" || isHeld(it)) &&
        confirming("Revoke", `Revoke ${it.subject}? Only a hold can be undone.`, revoke(it), reason(REASONS)),
      isRaisable(it) &&
        confirming("Report key", `Was the key of ${it.subject} lost or stolen?`, revoke(it), reason([REASONS[1]])),
      isCompromised(it) &&
        confirming("Descendants", "List what else its key could have got?", revoke(it), reason([REASONS[1]])),
      download("Download", `${it.serial}.pem`, it.certificate),
    );
  const columns = {
    Subject: (it) => h("code", it.subject || "(alternative names only)"),
    Status: (it) => [statusOf(it), isCompromised(it) && h("div", h("small", "key compromised"))],
    ...(isAgent && { Owner: (it) => it.user }),
    Profile: (it) => [it.profile, h("div", h("small", `from ${it.issuer}`))],
    Expires: (it) => when(it.not_after),
    Serial: (it) => serialLink(it.serial),
    "": actions,
  };
  const refresh = () =>
    paged(
      results,
      (before) => call("GET", `/v1/certificates?${query({ ...filters, before })}`),
      columns,
      Object.values(filters).some(Boolean) ? "No certificate matches." : "You have no certificates yet.",
    );
  refresh();
  return [
    form(
      "form.card.row",
      async (values) => {
        filters = values;
        await refresh();
      },
      field("Subject contains", h("input", { name: "subject", type: "search" })),
      isAgent && field("Owner", h("input", { name: "user", autocapitalize: "none" })),
      isAgent && field("Issuer", h("input", { name: "issuer", autocapitalize: "none" })),
      field("Status", h("select", { name: "status" }, options([["", "any"], ["valid"], ["revoked"], ["expired"]]))),
      field("Expires before", h("input", { name: "expires_before", type: "date" })),
      h("button", "Search"),
    ),
    related,
    results,
  ];
}
