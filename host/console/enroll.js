// Getting a certificate, with the form that the profile's authenticator describes.

import { call, session } from "./api.js";
import { KEY_TYPES, makeRequest } from "./csr.js";
import { download, field, fill, form, h, load, notice, options, save } from "./dom.js";
import { pkcs12 } from "./pkcs12.js";

const leftOutOf = (reply) => (reply.left_out ?? reply.draft?.left_out ?? []).map(({ value }) => value);

// It is the page's element that holds a key which has not been saved, if there is one.
let unsaved = null;
const mayLeave = () => !unsaved?.isConnected || confirm("The private key has not been saved, and will be lost. Go on?");
addEventListener("beforeunload", (event) => unsaved?.isConnected && event.preventDefault());
addEventListener("click", (event) => event.target.closest("header a, header button") && !mayLeave() && stop(event), true);

function stop(event) {
  event.preventDefault();
  event.stopPropagation();
}

function pkcs12Form({ certificate, chain, subject }, key, name) {
  const pack = async ({ password, again }) => {
    if (password !== again) throw new Error("the two passwords differ");
    save(`${name}.p12`, await pkcs12({ key, certificate, chain, name: subject || name }, password));
    unsaved = null;
  };
  const input = (name) => h("input", { name, type: "password", required: true, minLength: 8, autocomplete: "new-password" });
  return form(
    "form.stack",
    pack,
    h("small", "Mail clients and browsers import the key and the certificate as one file, locked with a password. ", "Few of them take an Ed25519 key, and Java takes only a password in ASCII."),
    h("div.row", field("Password for the file", input("password")), field("The same again", input("again")), h("button", "Save as PKCS #12")),
  );
}

function result(reply, key, name, again) {
  const keyFile = key && download("Download the private key", `${name}.key`, key);
  const warning = key && notice("warn", "Save the private key now. It exists only on this page.");
  unsaved = keyFile;
  keyFile?.addEventListener("click", () => (unsaved = null));
  const another = h("div", h("button", { onclick: () => mayLeave() && again() }, "Get another"));
  const leftOut = leftOutOf(reply).join("; ");
  const leftOutNotice = leftOut && notice("warn", `The profile leaves out what you asked for here: ${leftOut}`);
  if (!reply.certificate) {
    return h(
      "div.stack",
      notice(
        "good",
        `Request ${reply.id} waits for an agent. Once it is approved, the certificate is under Certificates.`,
      ),
      leftOutNotice,
      warning,
      h("div.row", keyFile),
      key && h("small", "To pack the two for a mail client then: ", h("code", `openssl pkcs12 -export -inkey ${name}.key -in SERIAL.pem -out ${name}.p12`)),
      another,
    );
  }
  const certificate = download("Download the certificate", `${name}.pem`, reply.certificate);
  [certificate, keyFile].forEach((link) => link?.classList.add("primary"));
  const files = h("div.row", certificate, keyFile, download("Download the CA's chain", "chain.pem", reply.chain));
  return h(
    "div.stack",
    notice("good", "Your certificate is ready."),
    h("dl", h("dt", "Subject"), h("dd", reply.subject), h("dt", "Serial"), h("dd.serial", reply.serial)),
    leftOutNotice,
    warning,
    files,
    key && pkcs12Form(reply, key, name),
    another,
  );
}

function requestForm(profile, done) {
  const needsNoLogin = session.current ? profile.accepts_login : profile.accepts_anonymous;
  const asked = needsNoLogin ? [] : profile.credentials;
  const credential = ({ name, label, secret, required }) =>
    field(
      label,
      h("input", { name: `credential ${name}`, type: secret ? "password" : "text", required, autocapitalize: "none" }),
    );
  const inputs = profile.inputs ?? [];
  const input = ({ name, label, required }) => field(label, h("input", { name: `input ${name}`, required }));
  const hosts = field(
    "Host names, for a server certificate",
    h("input", { name: "hosts", placeholder: "www.example.com, example.com", autocapitalize: "none" }),
  );
  const pasted = field(
    "Certificate request",
    h("textarea", { name: "csr", rows: 8, spellcheck: false, placeholder: "-----BEGIN CERTIFICATE REQUEST-----" }),
  );
  const types = (profile.key_types ?? Object.keys(KEY_TYPES))
    .filter((type) => type in KEY_TYPES)
    .map((type) => [type, `Make a ${KEY_TYPES[type].label} key in this browser`]);
  // With no type of key that a browser makes, pasting is the only choice.
  pasted.hidden = types.length > 0;
  hosts.hidden = !pasted.hidden || profile.ignores_host_names;
  const onchange = ({ target }) => {
    pasted.hidden = target.value !== "paste";
    hosts.hidden = !pasted.hidden || profile.ignores_host_names;
  };
  const submit = async (values) => {
    const names = values.key === "paste" ? [] : values.hosts.split(/[\s,]+/).filter(Boolean);
    const { key, csr } = values.key === "paste" ? { csr: values.csr } : await makeRequest(values.key, names);
    const credentials = asked.length
      ? Object.fromEntries(asked.map(({ name }) => [name, values[`credential ${name}`]]))
      : undefined;
    const filled = Object.fromEntries(inputs.map(({ name }) => [name, values[`input ${name}`]]));
    const reply = await call("POST", "/v1/enroll", { profile: profile.name, csr, credentials, inputs: filled });
    // A file named for a host that its certificate lacks would mislead.
    const host = names.find((name) => !leftOutOf(reply).includes(`DNS:${name}`));
    done(reply, key, host ?? profile.name);
  };
  return form(
    "form.stack",
    submit,
    h(
      "small",
      profile.description && `${profile.description.replace(/\.$/, "")}. `,
      `Valid for ${profile.validity}.`,
      profile.needs_approval && " An agent must approve it.",
    ),
    asked.map(credential),
    inputs.map(input),
    field(
      "Key",
      h("select", { name: "key", onchange }, options([...types, ["paste", "I have a certificate request"]])),
    ),
    hosts,
    pasted,
    h("div", h("button.primary", "Request the certificate")),
  );
}

export function enrollPage() {
  const card = h("div.card.narrow");
  const start = () =>
    load(card, async () => {
      const profiles = (await call("GET", "/v1/profiles")).filter(({ renewal }) => !renewal);
      if (!profiles.length) return h("p.empty", "This CA has no profiles yet.");
      const place = h("div");
      const done = (...outcome) =>
        fill(card, result(...outcome, start))
          .querySelector("a, button")
          .focus();
      const choose = () => fill(place, requestForm(profiles[choice.selectedIndex], done));
      const choice = h("select", { onchange: choose }, options(profiles.map(({ name }) => [name])));
      choice.selectedIndex = Math.max(
        0,
        profiles.findIndex(({ name }) => name === "user"),
      );
      choose();
      return h("div.stack", field("Profile", choice), place);
    });
  start();
  return card;
}
