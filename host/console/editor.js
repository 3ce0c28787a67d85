// A text area over a copy of its text, in which problems are marked.

import { fill, h } from "./dom.js";

export function editor(onInput) {
  const backdrop = h("pre", { "aria-hidden": true });
  const area = h("textarea", { "aria-label": "File content", spellcheck: false, autocapitalize: "none" });
  const draw = (problems) =>
    fill(
      backdrop,
      area.value.split("\n").map((line, index) => {
        const problem = problems.find(({ place }) => place?.line === index + 1);
        if (!problem) return h("span", line);
        const [characters, start] = [[...line], problem.place.column - 1];
        const piece = (from, to) => characters.slice(from, to).join("");
        const end = start + Math.max(1, problem.place.length);
        return h("span", piece(0, start), h(`mark.${problem.severity}`, piece(start, end) || " "), piece(end));
      }),
    );
  area.oninput = () => {
    draw([]);
    onInput(area.value);
  };
  return {
    element: h("div.scroll", h("div.editor", backdrop, area)),
    mark: draw,
    show(text) {
      area.value = text;
      draw([]);
    },
  };
}

export function diffView(changes) {
  const line = (text) =>
    h(/^\+(?!\+\+ )/.test(text) ? "span.good" : /^-(?!-- )/.test(text) ? "span.bad" : "span.soft", text);
  return changes.length
    ? h("pre.diff.scroll", changes.flatMap(({ diff }) => diff.trimEnd().split("\n")).map(line))
    : h("p.empty", "No file differs.");
}
