// Who can, what would change, and what no longer holds.

import { base64, call, session } from "./api.js";
import { badge, confirming, field, fill, form, h, notice, options, serialLink, when } from "./dom.js";
import { resultsOf, runJob } from "./job.js";

const text = (name, placeholder = "") => h("input", { name, placeholder, required: true, autocapitalize: "none" });

const ACCESS = {
  summary: ({ summary }) => `Granted: ${summary.found}. People looked at: ${summary.people}.`,
  none: "It is granted to no one.",
  columns: {
    User: (it) => h("div", it.user, " ", it.barred && badge(it.barred)),
    May: (it) => h("div", it.may, it.depends_on.length > 0 && h("div", h("small", `depends on ${it.depends_on.join(" and ")}`))),
    Through: (it) => it.groups.join(", "),
    Rule: (it) => it.rule && h("code", `${it.rule.file}:${it.rule.line}  ${it.rule.text}`),
  },
};

const QUESTIONS = {
  "Who has a right": () => [field("Resource", text("resource", "certServer.ca.certificate")), field("Right", text("right", "revoke"))],
  "Who can use a profile": () => field("Profile", text("profile", "server")),
  "All that one person can do": () => field("User", text("user")),
};

export function accessPage() {
  const results = h("div");
  const inputs = h("div.contents");
  const choose = () => fill(inputs, QUESTIONS[choice.value]());
  const choice = h("select", { onchange: choose }, options(Object.keys(QUESTIONS).map((question) => [question])));
  choose();
  const ask = (question) => runJob(results, "access", question, ACCESS);
  return [form("form.card.row", ask, field("Question", choice), inputs, h("button.primary", "Review")), results];
}

const example = ({ user, serial, detail }) => h("div", user, " ", serial && serialLink(serial), " ", h("code", detail));

export const IMPACT = {
  summary: ({ summary }) =>
    `Changes: ${summary.found}. People looked at: ${summary.people}. Valid certificates: ${summary.certificates}.`,
  none: "Nothing would change for anyone.",
  columns: {
    Effect: (it) => badge(it.effect),
    Count: (it) => it.count,
    Of: (it) => h("div", it.target, h("div", h("small", it.how))),
    Examples: (it) => h("div.stack", it.examples.map(example)),
  },
};

// Hidden files and editors' leftovers, which the command line leaves out too.
const IGNORED = /^\.|(~|#|___|\.(swp|swo|tmp|bak|orig|rej))$/;

async function candidateOf(chosen) {
  const files = {};
  for (const file of chosen) {
    const steps = file.webkitRelativePath.split("/").slice(1);
    if (steps.some((step) => IGNORED.test(step))) continue;
    files[steps.join("/")] = { base64: base64(new Uint8Array(await file.arrayBuffer())) };
  }
  return { whole: true, files };
}

export function impactPage() {
  const results = h("div");
  const folder = h("input", { type: "file", webkitdirectory: true, required: true });
  const ofFolder = async () => runJob(results, "impact", await candidateOf(folder.files), IMPACT);
  const ofRevision = ({ base }) => runJob(results, "impact", { base }, IMPACT);
  return [
    h(
      "div.card.stack",
      h("small", "Runs a candidate policy over everyone in the directory and each valid certificate. Nothing is activated."),
      form("form.row", ofFolder, field("A policy folder", folder), h("button.primary", "Try the folder")),
      form("form.row", ofRevision, field("Or an earlier revision", text("base")), h("button", "Try the revision")),
    ),
    results,
  ];
}

export function driftSummary({ updated, summary }) {
  const { certificates, found, unknown, ownerless, causes = {} } = summary;
  return [
    h("div", `Of ${certificates} certificates: ${found} drifted, ${unknown} unknown, ${ownerless} with no known owner.`),
    h("div", Object.entries(causes).map(([cause, count]) => [h("span.badge.warn", `${count} ${cause}`), " "])),
    h("small", "As of ", when(updated)),
  ];
}

const change = ({ field, old, new: fresh }) => h("div", h("small", field), h("code", h("del", old), h("ins", fresh)));

export function driftPage() {
  const results = h("div");
  const run = (request) => runJob(results, "drift", request, view);
  const stop = (due) => [
    notice("warn", `${due} are due to be held or revoked, which is too many to do without an agent.`),
    session.current.isAgent &&
      confirming("Act on them", `Hold or revoke up to ${due} certificates?`, () => run({ act_up_to: due })),
  ];
  const view = {
    summary: (job) => h("div.stack", h("div", driftSummary(job)), job.summary.actions?.stopped > 0 && stop(job.summary.actions.stopped)),
    none: "No drift has been found.",
    columns: {
      Serial: (it) => serialLink(it.serial),
      Owner: (it) => h("div", it.user, h("div", h("small", it.profile))),
      Cause: (it) => h("div", h("span.badge.warn", it.cause), " ", it.held && badge("on hold")),
      Detail: (it) => h("div", it.detail, it.changes.map(change)),
    },
  };
  // The page works without an earlier report, and one that comes late must not replace a newer one.
  const showEarlier = (job) => results.hasChildNodes() || fill(results, h("div.card", resultsOf(job, view)));
  call("GET", "/v1/reviews/drift").then(showEarlier, () => {});
  const about = h("small", "Valid certificates that today's directory and policy would not issue again. Looking changes nothing.");
  return [form("form.card.stack", () => run({}), about, h("div", h("button.primary", "Look now"))), results];
}
