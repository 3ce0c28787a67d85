// How a decision came about, step by step.

import { h } from "./dom.js";

export function stepsView(steps) {
  const step = ({ stage, passed, detail, rule }) =>
    h(
      "li",
      h(`span.badge.${passed ? "good" : "bad"}`, `${passed ? "✓" : "✗"} ${stage}`),
      h("div", detail, rule && h("code", `${rule.file}:${rule.line}  ${rule.text}`)),
    );
  return h("ol.steps", steps.map(step));
}
