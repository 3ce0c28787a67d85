// Building pages. Text only ever becomes text nodes, never markup.

/** `h("p.soft", {title: "…"}, children…)`. Keys with a dash, and `role`, are attributes; the rest are properties. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const properties = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") element.setAttribute(name, value);
    else element[name] = value;
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const field = (label, input) => h("label", label, input);
export const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label ?? value));
export const notice = (tone, ...text) => h(`p.notice.${tone}`, { role: tone === "bad" ? "alert" : "status" }, text);
export const failure = (error) => notice("bad", error.message[0].toUpperCase() + error.message.slice(1));
export const short = (digest) => h("code", { title: digest }, digest.slice(0, 12));
export const serialLink = (serial) => h("a.serial", { href: `#/certificates/${serial}`, title: serial }, serial.slice(0, 12));
export const section = (title, ...content) => h("section.card", h("h2", title), h("div.stack", content));

/** `pairs` are terms with their values. A term with no value is left out. */
export const definitions = (pairs) =>
  h(
    "dl",
    pairs.map(([term, value]) => value && [h("dt", term), h("dd", value)]),
  );

export const when = (time) =>
  h(
    "time",
    { dateTime: time, title: time },
    new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  );

const TONES = {
  good: ["valid", "success", "complete", "approved", "gains", "active"],
  bad: ["revoked", "fault", "faults", "rejected", "loses", "compromised", "renewal-refused"],
  warn: ["pending", "denied", "on hold", "changes", "staged", "disabled", "locked-out", "no-login"],
};

export function badge(word) {
  const tone = Object.keys(TONES).find((name) => TONES[name].includes(word));
  return h(tone ? `span.badge.${tone}` : "span.badge", word);
}

export function download(label, name, content) {
  return h("a.button", { download: name, href: URL.createObjectURL(new Blob([content])) }, label);
}

export const save = (name, content) => download("", name, content).click();

/** `columns` maps each heading to a function of the item. */
export function table(columns, items) {
  const all = Object.entries(columns);
  const row = (item) =>
    h(
      "tr",
      all.map(([heading, cell]) => h("td", { "data-label": heading }, cell(item))),
    );
  return h(
    "table",
    h(
      "thead",
      h(
        "tr",
        all.map(([heading]) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h("tbody", items.map(row)),
  );
}

/** Shows that `work` is under way, and then its result, or its error with a way to try again. */
export async function load(place, work) {
  const turn = (place.turn = Symbol());
  fill(place, h("p.empty", { role: "status" }, "Loading…"));
  const retry = h("div", h("button", { onclick: () => load(place, work) }, "Try again"));
  const content = await work().catch((error) => h("div.stack", failure(error), ![400, 403, 404].includes(error.status) && retry));
  if (place.turn === turn) fill(place, content);
}

/** A table of pages. `fetchPage(before)` gives `{items, next}`. */
export function paged(place, fetchPage, columns, emptyText) {
  const from = async (earlier, before) => {
    const { items, next } = await fetchPage(before);
    const all = [...earlier, ...items];
    const more = h("button", { onclick: () => load(place, () => from(all, next)) }, "Show more");
    return all.length ? [table(columns, all), next && more] : h("p.empty", emptyText);
  };
  return load(place, () => from([]));
}

/** A form whose button rests while `submit(values)` runs, and that shows what goes wrong. */
export function form(selector, submit, ...children) {
  const problem = h("div.stack");
  const onsubmit = async (event) => {
    event.preventDefault();
    const element = event.target;
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    const values = Object.fromEntries(new FormData(element));
    const label = event.submitter?.textContent;
    event.submitter?.append("…");
    fill(problem);
    try {
      await submit(values);
    } catch (error) {
      fill(problem, failure(error));
    }
    event.submitter?.replaceChildren(label);
    element.ariaBusy = "false";
  };
  return h(selector, { onsubmit }, children, problem);
}

/** A button that asks before it acts. `fields()` gives the inputs of the question. */
export function confirming(label, question, act, fields = () => null) {
  const onclick = () => {
    const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
    const submit = (values) => act(values).then(() => dialog.close());
    const content = form(
      "form.stack",
      submit,
      h("p", question),
      fields(),
      h("div.row", cancel, h("button.primary", label)),
    );
    const dialog = h("dialog", { "aria-label": label, onclose: () => dialog.remove() }, content);
    document.body.append(dialog);
    dialog.showModal();
  };
  return h("button", { onclick }, label);
}
