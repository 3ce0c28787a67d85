// One certificate: its fields, its chain, its history, and the decision that made it.

import { call } from "./api.js";
import { badge, definitions, download, h, load, section, serialLink, short, table, when } from "./dom.js";
import { stepsView } from "./explanation.js";

export const statusOf = (it) => badge(it.revocation?.reason === "certificateHold" ? "on hold" : it.status);

function fieldsView(info, fields) {
  const extensions = (fields?.extensions ?? []).map(({ name, value }) => [name, value]);
  return definitions([
    ["Subject", info.subject || "(alternative names only)"],
    ["Serial", h("span.serial", info.serial)],
    ["Status", [statusOf(info), info.revocation && [` ${info.revocation.reason}, `, when(info.revocation.at)]]],
    ["Owner", info.user || "not known"],
    ["Profile", info.profile],
    ["Valid from", fields && when(fields.not_before)],
    ["Expires", when(info.not_after)],
    ["Key", fields?.key],
    ...extensions,
  ]);
}

function historyView(info, { history, renewals }) {
  const columns = {
    Time: (it) => when(it.at),
    Event: (it) => it.event,
    By: (it) => it.actor || "Kennel",
    Detail: (it) => h("code", it.detail),
  };
  return [
    table(columns, history),
    info.renewed_from && h("div", "It renews ", serialLink(info.renewed_from)),
    renewals.map((serial) => h("div", "It was renewed as ", serialLink(serial))),
  ];
}

function decisionView(info, decision) {
  if (!info.revision) return h("div.soft", "No policy made it. It was imported, or is the CA's own.");
  return [
    h("div", "The profile ", h("code", info.profile), " of revision ", short(info.revision), " made it."),
    decision
      ? [h("small", `The groups of ${decision.user} then: ${decision.groups.join(", ") || "none"}`), stepsView(decision.steps)]
      : h("small", "Its steps are shown to those with the right to explain, for as long as decisions are kept."),
  ];
}

export function certificatePage(serial) {
  const page = h("div");
  const path = `/v1/certificates/${encodeURIComponent(serial)}`;
  load(page, async () => {
    const [info, story] = await Promise.all([call("GET", path), call("GET", `${path}/story`)]);
    const chain = { Issuer: (it) => h("code", it.subject), Key: (it) => it.key, Expires: (it) => when(it.not_after) };
    const file = info.certificate && h("div", download("Download", `${info.serial}.pem`, info.certificate));
    return [
      h(
        "div.split",
        section("Fields", fieldsView(info, story.fields), file),
        h("div", section("Chain", table(chain, story.chain)), section("Decision", decisionView(info, story.decision))),
      ),
      section("History", historyView(info, story)),
    ];
  });
  return page;
}
