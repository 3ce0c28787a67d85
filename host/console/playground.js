// Editing a policy, seeing its effect at each keystroke, and activating it.

import { base64, call, session } from "./api.js";
import { badge, confirming, failure, field, fill, form, h, load, notice, options, short, table } from "./dom.js";
import { diffView, editor } from "./editor.js";
import { stepsView } from "./explanation.js";
import { runJob } from "./job.js";
import { IMPACT } from "./reviews.js";

// Kept across pages, and across a login that has expired.
const draft = { base: null, files: {}, path: null };
addEventListener("beforeunload", (event) => Object.keys(draft.files).length && event.preventDefault());

function certificateView(now, before) {
  const fields = (it) => ({
    Subject: it.subject,
    Validity: `${Math.round((new Date(it.not_after) - new Date(it.not_before)) / 864e5)} days`,
    ...Object.fromEntries(
      it.extensions.filter(({ name }) => !name.endsWith("KeyIdentifier")).map(({ name, value }) => [name, value]),
    ),
  });
  const [fresh, old] = [fields(now), fields(before ?? now)];
  const value = (name) =>
    fresh[name] === old[name] ? fresh[name] : [old[name] && h("del", old[name]), fresh[name] && h("ins", fresh[name])];
  return h(
    "dl",
    Object.keys({ ...old, ...fresh }).map((name) => [h("dt", name), h("dd", value(name))]),
  );
}

function explanationView(now, before) {
  const verdict = (it) => (it.fault ? "a fault" : it.allowed ? "allowed" : "refused");
  return [
    notice(
      now.allowed ? "good" : "bad",
      `For ${now.user}, this is ${verdict(now)}.`,
      before && verdict(before) !== verdict(now) && ` Under the active policy it is ${verdict(before)}.`,
    ),
    stepsView(now.steps),
    now.findings.filter(({ severity }) => severity === "warning").map(({ message }) => notice("warn", message)),
    now.certificate && certificateView(now.certificate, before?.certificate),
    now.messages.map(({ component, text }) => h("small.mono", `${component}: ${text}`)),
  ];
}

function replayView({ decisions, different, unknown, differences, incomplete }) {
  const columns = {
    Effect: (it) => badge(it.effect),
    User: (it) => it.user,
    Times: (it) => it.count,
    Request: (it) => it.request,
    How: (it) => h("code", it.detail),
  };
  const summary = `${different} of ${decisions} recorded decisions would differ${unknown ? `, and ${unknown} cannot be told` : ""}.${incomplete ? " Older records were left out." : ""}`;
  return [
    notice(different + unknown ? "warn" : "good", summary),
    differences.length > 0 && h("div.scroll", table(columns, differences)),
  ];
}

/** The inputs of the request to try. */
function trial(profiles, onChange) {
  const input = (value, placeholder = "") =>
    h("input", { value, placeholder, oninput: onChange, autocapitalize: "none", spellcheck: false });
  const [user, names, resource, right] = [
    input(session.current.user),
    input("", "www.example.com"),
    input("certServer.ca.certificate"),
    input("revoke"),
  ];
  const kind = h(
    "select",
    { onchange: onChange },
    options([...profiles.map((name) => [name, `Enrol: ${name}`]), ["", "Decide a right"]]),
  );
  const [forEnrolment, forDecision] = [
    field("Host names", names),
    h("div.row", field("Resource", resource), field("Right", right)),
  ];
  return {
    element: h("div.stack", h("div.row", field("User", user), field("Request", kind), forEnrolment), forDecision),
    follow(path, text) {
      const profile = profiles.find(
        (name) => path === `profiles/${name}.toml` || path.startsWith(`extensions/${name}.`),
      );
      if (profile || /\ballow ?\(/.test(text)) kind.value = profile ?? "";
    },
    read() {
      [forEnrolment.hidden, forDecision.hidden] = [!kind.value, Boolean(kind.value)];
      const asked = kind.value
        ? { profile: kind.value, wish: { alt_names: names.value.split(/[\s,]+/).filter(Boolean) } }
        : { resource: resource.value, right: right.value };
      return { user: user.value, ...asked };
    },
  };
}

async function workbench(restart, news) {
  const policy = await call("GET", "/v1/policy");
  if (!Object.keys(draft.files).length) draft.base = policy.revision;
  const { files: saved } = await call("GET", `/v1/policy/revisions/${draft.base}?text_only=true`);
  const [problemList, outcome, review, edits] = [
    h("div.stack"),
    h("div.stack", { "aria-live": "polite" }),
    h("div"),
    h("small"),
  ];
  const candidate = () => ({ base: draft.base, files: draft.files });
  let [timer, isRunning, isStale] = [0, false, false];

  const show = (problems, result) => {
    if (isStale) return;
    fill(outcome, result);
    text.mark(problems.filter(({ file }) => file === draft.path));
    const line = ({ file, place, message, help }) => [
      h("code", `${file}${place ? `:${place.line}:${place.column}` : ""}`),
      ` ${message}`,
      help && ` (${help})`,
    ];
    fill(
      problemList,
      problems.map((problem) => notice(problem.severity === "error" ? "bad" : "warn", line(problem))),
    );
  };
  // One request at a time, and then another if there was typing meanwhile.
  const evaluate = async () => {
    if ((isStale = isRunning)) return;
    isRunning = true;
    const [asked, isEdited] = [request.read(), Object.keys(draft.files).length > 0];
    try {
      const now = await call("POST", "/v1/policy/explain", { ...asked, candidate: candidate() });
      const before = isEdited && (await call("POST", "/v1/policy/explain", asked).catch(() => null));
      show(now.warnings, explanationView(now, before || null));
    } catch (error) {
      show(error.problems ?? [], error.problems ? h("p.empty", "This policy does not load yet.") : failure(error));
    }
    isRunning = false;
    if (isStale) evaluate();
  };
  const soon = () => {
    const paths = Object.keys(draft.files);
    fill(edits, paths.length ? `Changed: ${paths.join(", ")}` : "No changes yet.");
    reviewButton.disabled = discard.disabled = !paths.length;
    clearTimeout(timer);
    timer = setTimeout(evaluate, 250);
  };
  const change = (path, content) => {
    if (content === saved[path]) delete draft.files[path];
    else draft.files[path] = content;
    review.turn = null;
    fill(review);
    soon();
  };
  const open = (path) => {
    draft.path = picker.value = path;
    text.show(draft.files[path] ?? saved[path]);
    request.follow(path, saved[path]);
    soon();
  };
  const finish = (message) => {
    draft.files = {};
    restart(message);
  };
  const activate = async () => {
    const { revision, notes } = await call("PUT", "/v1/policy", { files: draft.files }, { "If-Match": draft.base });
    finish(
      notice(
        "good",
        "Revision ",
        short(revision),
        " is active. ",
        h("a", { href: "#/history" }, "History"),
        " can undo it. ",
        notes.join(" "),
      ),
    );
  };
  const startReview = () =>
    load(review, async () => {
      await call("POST", "/v1/policy/check", candidate());
      const changes = await call("POST", "/v1/policy/diff", { from: { base: draft.base }, to: candidate() });
      const replayed = await call("POST", "/v1/policy/replay", { candidate: candidate(), limit: 10000 }).then(
        replayView,
        failure,
      );
      const go = confirming("Activate", "Make this the active policy, for every request from now on?", activate);
      go.classList.add("primary");
      const impact = h("div");
      const measure = () => runJob(impact, "impact", candidate(), IMPACT);
      const forEveryone = session.current.pages.includes("impact") && form("form", measure, h("button", "Try it on everyone"));
      return h("section.card.stack", h("h2", "Review"), diffView(changes), replayed, forEveryone, impact, h("div", go));
    }).then(() => review.scrollIntoView({ block: "nearest" }));
  const upload = async ({
    target: {
      files: [file],
    },
  }) => file && change(`components/${file.name}`, { base64: base64(new Uint8Array(await file.arrayBuffer())) });

  const text = editor((content) => change(draft.path, content));
  const request = trial(policy.profiles, soon);
  const picker = h("select", { onchange: () => open(picker.value) }, options(Object.keys(saved).map((path) => [path])));
  const reviewButton = h("button.primary", { onclick: startReview }, "Review the change");
  const discard = confirming("Discard", "Throw away your edits?", async () => finish());
  open([draft.path, "profiles/user.toml", ...Object.keys(saved)].find((path) => path in saved));
  fill(outcome, h("p.empty", "Loading…"));
  return [
    h(
      "div.stack",
      news,
      draft.base !== policy.revision &&
        notice(
          "warn",
          "The active policy has changed since you began. Copy your edits, and discard them to start from it.",
        ),
      h(
        "div.split",
        h(
          "section.card.stack",
          h(
            "div.row",
            field("File", picker),
            field("Add or replace a component", h("input", { type: "file", accept: ".wasm", onchange: upload })),
          ),
          text.element,
          h("div.row", reviewButton, discard),
          edits,
        ),
        h("section.card.stack", request.element, problemList, outcome),
      ),
    ),
    review,
  ];
}

export function playgroundPage() {
  const page = h("div");
  const restart = (news) => load(page, () => workbench(restart, news));
  restart();
  return page;
}
