// The audit trail, and how decisions came out under each revision.

import { call, query } from "./api.js";
import { badge, field, form, h, load, options, paged, short, when } from "./dom.js";

const SERIES = [
  ["allowed", "good"],
  ["denied", "warn"],
  ["faults", "bad"],
];

async function chart() {
  const tallies = await call("GET", "/v1/audit/tallies");
  const widest = Math.max(...tallies.map((it) => it.allowed + it.denied + it.faults));
  const segment = (count, tone) => {
    const piece = h(`i.${tone}`);
    piece.style.width = `${(100 * count) / widest}%`;
    return count > 0 && piece;
  };
  const row = (it) => [
    short(it.revision),
    h(
      "div.bar",
      { "aria-hidden": true },
      SERIES.map(([name, tone]) => segment(it[name], tone)),
    ),
    h("small", SERIES.map(([name]) => `${it[name]} ${name}`).join(" · ")),
  ];
  return tallies.length ? h("div.chart", tallies.slice(0, 8).map(row)) : h("p.empty", "Nothing has been decided yet.");
}

export function auditPage() {
  const [graph, results] = [h("div"), h("div.card")];
  const columns = {
    No: (it) => it.seq,
    Time: (it) => when(it.at),
    Event: (it) => it.event,
    Outcome: (it) => badge(it.outcome),
    Who: (it) => (it.actor || it.address) && h("span", it.actor, " ", h("small", it.address)),
    What: (it) => h("div", h("code", it.target), h("br"), h("small.mono", it.detail)),
  };
  // Whoever names an event or an outcome wants to see it, even if it is a read.
  const hidesReads = (filters) => !filters.event && !filters.outcome && filters.hide_reads;
  const search = (filters) =>
    paged(
      results,
      (before) => call("GET", `/v1/audit?${query({ ...filters, hide_reads: hidesReads(filters), before, limit: 20 })}`),
      columns,
      "No record matches.",
    );
  load(graph, chart);
  search({ hide_reads: "true" });
  return [
    h("section.card", h("h2", "Recent decisions by revision, newest first"), graph),
    form(
      "form.card.row",
      search,
      field(
        "Event",
        h("input", { name: "event", placeholder: "issue, revoke, policy, login…", autocapitalize: "none" }),
      ),
      field("User", h("input", { name: "actor", autocapitalize: "none" })),
      field("Target", h("input", { name: "target", placeholder: "such as a serial number", autocapitalize: "none" })),
      field("Outcome", h("select", { name: "outcome" }, options([["", "any"], ["success"], ["denied"], ["fault"]]))),
      field("Logins and reads", h("select", { name: "hide_reads" }, options([["true", "hidden"], ["", "shown"]]))),
      h("button", "Search"),
    ),
    results,
  ];
}
