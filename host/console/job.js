// Following a review's job, and showing what it has found.

import { call, fetchFile } from "./api.js";
import { failure, fill, form, h, notice, paged, save } from "./dom.js";

/** `view` has `summary(job)`, `columns`, and `none`, which is the text for an empty list. */
export function resultsOf(job, view) {
  const { notes, doubts, pages } = job.summary;
  const path = `/v1/reviews/${job.id}`;
  const fetchPage = async (page = 0) => ({
    items: await call("GET", `${path}/items?page=${page}`),
    next: page + 1 < pages && page + 1,
  });
  const list = h("div");
  paged(list, fetchPage, view.columns, view.none);
  const saveList = async () => save(`${job.kind}.csv`, await fetchFile(`${path}/csv`));
  return h(
    "div.stack",
    h("div", { role: "status" }, view.summary(job)),
    notes.map((note) => notice("warn", note)),
    doubts.map(({ count, reason, example }) => notice("warn", `${count} unknown, such as ${example}: ${reason}`)),
    list,
    pages > 0 && form("form", saveList, h("button", "Save as CSV")),
  );
}

/** Starts a job, and shows its progress and then its results in `place`. */
export async function runJob(place, kind, question, view) {
  let job = await call("POST", `/v1/reviews/${kind}`, question);
  const path = `/v1/reviews/${job.id}`;
  const bar = h("progress", { "aria-label": "Progress" });
  const count = h("small");
  const cancel = () => call("POST", `${path}/cancel`).catch((error) => fill(count, error.message));
  fill(place, h("div.card.row", bar, count, h("button", { onclick: cancel }, "Cancel")));
  try {
    while (job.status === "running") {
      if (job.total) Object.assign(bar, { max: job.total, value: job.done });
      fill(count, job.total ? `${job.done} of ${job.total}` : `${job.done} so far`);
      job = await call("GET", path);
    }
    if (!job.summary) throw new Error(job.error ?? "the review has been canceled");
    fill(place, h("div.card", resultsOf(job, view)));
  } catch (error) {
    fill(place, failure(error));
  }
}
