// Which page is shown, and logging in and out.

import { acmePage } from "./acme.js";
import { base64, call, session } from "./api.js";
import { auditPage } from "./audit.js";
import { certificatePage } from "./certificate.js";
import { certificatesPage } from "./certificates.js";
import { failure, field, fill, form, h } from "./dom.js";
import { enrollPage } from "./enroll.js";
import { historyPage } from "./history.js";
import { issuersPage, warnings } from "./issuers.js";
import { overviewPage } from "./overview.js";
import { playgroundPage } from "./playground.js";
import { casPage, recoveriesPage, requestsPage } from "./queues.js";
import { accessPage, driftPage, impactPage } from "./reviews.js";

// A page is in the menu if the server has its service and the user has its right.
const PAGES = [
  { path: "overview", title: "Overview", show: overviewPage, service: "ca", needs: ["certServer.ca.certificates", "list"] },
  { path: "enroll", title: "Get a certificate", show: enrollPage, service: "ca", isPublic: true },
  {
    path: "certificates",
    title: "Certificates",
    show: certificatesPage,
    one: { title: "Certificate", show: certificatePage },
    service: "ca",
    needs: ["certServer.ee.certificates", "list"],
  },
  {
    path: "requests",
    title: "Requests",
    show: requestsPage,
    service: "ca",
    needs: ["certServer.ee.requestStatus", "read"],
  },
  { path: "acme", title: "ACME", show: acmePage, service: "acme", needs: ["certServer.ee.certificates", "list"] },
  { path: "issuers", title: "Issuers", show: issuersPage, service: "ca", isPublic: true },
  {
    path: "recoveries",
    title: "Key recovery",
    show: recoveriesPage,
    service: "kra",
    needs: ["certServer.kra.requests", "list"],
  },
  { path: "cas", title: "CAs", show: casPage, service: "ocsp", needs: ["certServer.ocsp.cas", "list"] },
  { path: "drift", title: "Drift", show: driftPage, service: "ca", needs: ["kennel.review", "drift"] },
  { path: "access", title: "Access", show: accessPage, service: "ca", needs: ["kennel.review", "access"] },
  { path: "impact", title: "Impact", show: impactPage, service: "ca", needs: ["kennel.review", "impact"] },
  { path: "playground", title: "Playground", show: playgroundPage, needs: ["kennel.policy", "explain"] },
  { path: "history", title: "History", show: historyPage, needs: ["certServer.policy.configuration", "read"] },
  { path: "audit", title: "Audit", show: auditPage, needs: ["certServer.log.content.signedAudit", "read"] },
];
const AGENT = ["certServer.ca.requests", "list"];
const main = document.querySelector("main");

async function logIn(headers) {
  const opened = await call("POST", "/v1/login", null, headers);
  const questions = [...PAGES.map((page) => page.needs ?? AGENT), AGENT].map(([resource, right]) => ({
    resource,
    right,
  }));
  const { decisions } = await call(
    "POST",
    "/v1/authorize",
    { questions, mode: "standard" },
    { Authorization: `Bearer ${opened.token}` },
  );
  const pages = PAGES.filter((_, index) => decisions[index].allowed).map((page) => page.path);
  session.current = {
    token: opened.token,
    expires: opened.expires,
    user: opened.user,
    pages,
    isAgent: decisions.at(-1).allowed,
  };
}

function loginPage() {
  const withPassword = ({ user, password }) =>
    logIn({ Authorization: `Basic ${base64(new TextEncoder().encode(`${user}:${password}`))}` });
  const withCertificate = () =>
    logIn({}).catch((error) =>
      Promise.reject(error.code === "unauthenticated" ? new Error("this browser offered no certificate") : error),
    );
  return h(
    "div.card.narrow.stack",
    form(
      "form.stack",
      withPassword,
      field(
        "User name",
        h("input", { name: "user", required: true, autocomplete: "username", autocapitalize: "none" }),
      ),
      field(
        "Password",
        h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" }),
      ),
      h("div", h("button.primary", "Log in")),
    ),
    form("form.stack", withCertificate, h("div", h("button", "Use this browser's certificate"))),
  );
}

function render({ subsystem, acme }) {
  const user = session.current;
  const services = acme ? [subsystem, "acme"] : [subsystem];
  const offered = PAGES.filter((page) => services.includes(page.service ?? subsystem));
  const menu = offered.filter((page) => page.isPublic || user?.pages.includes(page.path));
  const [path, id] = location.hash.slice(2).split("/");
  const page = offered.find((page) => page.path === path) ?? menu[0] ?? offered[0];
  const mustLogIn = !user && (path === "login" || !page.isPublic);
  const link = (it) =>
    h("a", { href: `#/${it.path}`, ...(it === page && !mustLogIn && { "aria-current": "page" }) }, it.title);
  const logOut = () =>
    call("POST", "/v1/logout").finally(() => {
      sessionStorage.clear();
      location.replace("/");
    });
  fill(document.querySelector("nav"), menu.map(link));
  fill(
    document.querySelector("#account"),
    user ? [user.user, h("button", { onclick: logOut }, "Log out")] : h("a.button", { href: "#/login" }, "Log in"),
  );
  const { title, show } = mustLogIn ? { title: "Log in", show: loginPage } : (id && page.one) || page;
  document.title = `${title} · Kennel`;
  // Those who only enrol could do nothing about a warning.
  const isOperator = user && (user.isAgent || user.pages.includes("history"));
  fill(main, h("h1", title), (isOperator || page.path === "issuers") && warnings(), show(id));
  main.focus({ preventScroll: true });
}

try {
  const info = await call("GET", "/v1/info");
  addEventListener("hashchange", () => render(info));
  // After a failed login by certificate there is still no session, and its error should stay.
  addEventListener("session", () => (session.current || document.title !== "Log in · Kennel") && render(info));
  render(info);
} catch (error) {
  fill(main, failure(error));
}
