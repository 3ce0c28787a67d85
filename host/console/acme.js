// ACME: a binding for a new client, and the accounts that there are.

import { call, query, session } from "./api.js";
import { badge, confirming, field, fill, form, h, load, notice, options, paged, short, when } from "./dom.js";

function copyable(title, text) {
  const copy = async () => {
    await navigator.clipboard.writeText(text);
    button.textContent = "Copied";
  };
  // A browser offers the clipboard only over HTTPS.
  const button = navigator.clipboard && h("button", { onclick: copy, "aria-label": `Copy for ${title}` }, "Copy");
  return h("div.stack", h("div.row", h("h2", title), button), h("pre", { tabIndex: 0 }, text));
}

function showBinding({ directory, kid, hmac_key, expires, clients }) {
  return [
    notice("good", "This opens one account, until ", when(expires), ". It is not shown again."),
    copyable("Any client", `Directory  ${directory}\nKey id     ${kid}\nHMAC key   ${hmac_key}`),
    h("p", "The lines below expect the CA's root in ", h("a", { href: "#/issuers" }, "ca.pem"), "."),
    h("p", "A client that has an account here keeps it, and ignores this. To replace that account, delete it first."),
    clients.map(({ client, text }) => copyable(client, text)),
  ];
}

async function bindingForm() {
  const profiles = (await call("GET", "/v1/profiles")).filter((it) => it.accepts_login && !it.renewal);
  const result = h("div.stack");
  const choice = h("select", { name: "profile" }, options(profiles.map((it) => [it.name])));
  if (profiles.some((it) => it.name === "server")) choice.value = "server";
  const bind = async ({ profile }) => {
    fill(result);
    fill(result, showBinding(await call("POST", "/v1/acme/bindings", { profile })));
  };
  return [
    h("p", "A binding lets one ACME client, such as certbot or Caddy, get certificates in your name."),
    form("form.stack", bind, h("div.row", field("Profile", choice), h("button.primary", "Make a binding"))),
    result,
  ];
}

export function acmePage() {
  const binding = h("div.card.stack");
  const accounts = h("div.card");
  const end = (it) =>
    confirming("End", `End this account of ${it.owner.user}? Its certificates stay valid until they expire.`, () =>
      call("POST", `/v1/acme/accounts/${it.id}/end`).then(refresh),
    );
  const columns = {
    Account: (it) => h("div", short(it.id), it.contact.map((contact) => h("div", h("small", contact)))),
    Owner: (it) => it.owner.user,
    Profile: (it) => it.profile,
    "Made from": (it) => it.address,
    "Last used": (it) => when(it.last_used),
    Status: (it) => badge(it.status),
    "": (it) => it.status === "valid" && end(it),
  };
  const fetchPage = (before) => call("GET", `/v1/acme/accounts?${query({ mine: !session.current.isAgent, before })}`);
  const refresh = () => paged(accounts, fetchPage, columns, "No ACME client has opened an account.");
  load(binding, bindingForm);
  refresh();
  return [binding, accounts];
}
