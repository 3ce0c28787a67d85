// The state of the CA at a glance. A part that the user has no right to is left out.

import { call, query } from "./api.js";
import { h, load, section, serialLink, short, table, when } from "./dom.js";
import { driftSummary } from "./reviews.js";

const DAY = 86_400_000;
const DAYS = 30;
const MOST_LISTED = 5;

const more = (path, label) => h("div", h("a", { href: `#/${path}` }, label));

function daysLeft(time) {
  const days = Math.floor((new Date(time) - Date.now()) / DAY);
  return ["under a day", "1 day"][days] ?? `${days} days`;
}

async function issuance() {
  const tallies = await call("GET", "/v1/issuance");
  const today = Math.floor(Date.now() / DAY);
  const days = Array.from({ length: DAYS }, (_, index) => {
    const start = (today - DAYS + 1 + index) * DAY;
    const count = tallies.find(({ day }) => Date.parse(day) === start)?.count ?? 0;
    return { date: new Date(start).toLocaleDateString([], { dateStyle: "medium", timeZone: "UTC" }), count };
  });
  const highest = Math.max(...days.map(({ count }) => count));
  const column = ({ date, count }) => {
    const bar = h(count ? "i" : "i.none", { title: `${date}: ${count}` });
    bar.style.height = `${(100 * count) / Math.max(highest, 1)}%`;
    return bar;
  };
  const summary = `${days.reduce((sum, { count }) => sum + count, 0)} in ${DAYS} days, and at most ${highest} on one day`;
  return [
    h("div", summary),
    h("div.columns", { role: "img", "aria-label": summary }, days.map(column)),
    h("div.ends", h("small", days[0].date), h("small", "today")),
  ];
}

async function issuers() {
  const { items } = await call("GET", "/v1/issuers");
  const columns = { Issuer: (it) => it.id, Expires: (it) => when(it.not_after), Left: (it) => daysLeft(it.not_after) };
  const active = items.filter(({ state }) => state === "active");
  active.sort((first, second) => Date.parse(first.not_after) - Date.parse(second.not_after));
  return [table(columns, active.slice(0, MOST_LISTED)), more("issuers", "All issuers")];
}

async function endingSoon() {
  const filters = { status: "valid", expires_before: new Date(Date.now() + DAYS * DAY).toISOString(), limit: 1000 };
  const page = await call("GET", `/v1/certificates?${query(filters)}`);
  // The CA renews its own certificates, which have no profile.
  const items = page.items.filter(({ profile }) => profile);
  if (!items.length) return h("div.soft", `No certificate ends within ${DAYS} days.`);
  items.sort((first, second) => Date.parse(first.not_after) - Date.parse(second.not_after));
  const columns = { Serial: (it) => serialLink(it.serial), Subject: (it) => h("code", it.subject), Left: (it) => daysLeft(it.not_after) };
  return [h("div", `${items.length}${page.next ? " or more" : ""} within ${DAYS} days`), table(columns, items.slice(0, MOST_LISTED))];
}

async function drift() {
  const job = await call("GET", "/v1/reviews/drift").catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  return [job ? driftSummary(job) : h("div.soft", "It has not been looked for yet."), more("drift", "Look at drift")];
}

async function requests() {
  const { items, next } = await call("GET", "/v1/requests?status=pending");
  if (!items.length) return h("div.soft", "Nothing waits for approval.");
  return [h("div", `${items.length}${next ? " or more" : ""} waiting for an agent`), more("requests", "Look at requests")];
}

async function policy() {
  const { revision, activation, profiles } = await call("GET", "/v1/policy");
  return [
    h("div", "Revision ", short(revision), ", since ", when(activation.at)),
    h("small", `Profiles: ${profiles.join(", ")}`),
    more("history", "Earlier revisions"),
  ];
}

export function overviewPage() {
  const part = (title, work) => {
    const place = h("div.stack");
    const card = section(title, place);
    load(place, () => work().catch((error) => (error.status === 403 ? card.remove() : Promise.reject(error))));
    return card;
  };
  return h(
    "div.split",
    h("div", part("Certificates issued", issuance), part("Ending soon", endingSoon), part("Waiting requests", requests)),
    h("div", part("Drift", drift), part("Issuers", issuers), part("Active policy", policy)),
  );
}
