// Every activation, with what rolling back to it would do.

import { call, query } from "./api.js";
import { badge, confirming, failure, h, load, notice, paged, short, when } from "./dom.js";
import { diffView } from "./editor.js";

export function historyPage() {
  const page = h("div");
  const refresh = () =>
    load(page, async () => {
      const policy = await call("GET", "/v1/policy");
      const results = h("div.card");
      const preview = ({ revision }) => {
        const place = h("div");
        load(place, () => call("POST", "/v1/policy/diff", { to: { base: revision } }).then(diffView, failure));
        return place;
      };
      const rollBack = ({ revision }) =>
        call("POST", "/v1/policy/rollback", { revision }, { "If-Match": policy.revision }).then(refresh);
      const columns = {
        Revision: (it) => short(it.revision),
        Activated: (it) => when(it.at),
        From: (it) => it.origin,
        By: (it) => it.author,
        Changed: (it) => h("small", it.changed.length > 3 ? `${it.changed.length} files` : it.changed.join(", ")),
        "": (it) =>
          h(
            "div.row",
            it.revision !== policy.revision
              ? confirming(
                  "Roll back",
                  `Make revision ${it.revision.slice(0, 12)} active again? This is what changes:`,
                  () => rollBack(it),
                  () => preview(it),
                )
              : it.seq === policy.activation.seq && badge("active"),
          ),
      };
      await paged(
        results,
        (before) => call("GET", `/v1/policy/history?${query({ before })}`),
        columns,
        "There is no history yet.",
      );
      return h(
        "div.stack",
        policy.last_error && notice("bad", `A newer policy was refused: ${policy.last_error.detail}`),
        results,
      );
    });
  refresh();
  return page;
}
