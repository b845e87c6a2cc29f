// An on and off switch. Either way takes one press.

/** @import { Child } from "../shared/dom.js" */
import { html } from "../shared/dom.js";

/**
 * @param {string} id
 * @param {string} name What a screen reader says, which has to make sense out of place.
 * @param {Child | Child[]} label
 * @param {Child | Child[]} about
 * @param {boolean} checked
 * @param {(checked: boolean) => void} change
 */
export function toggle(id, name, label, about, checked, change) {
  const input = html("input", {
    id,
    type: "checkbox",
    role: "switch",
    checked,
    "aria-label": name,
    "aria-describedby": `${id}-about`,
  });
  input.addEventListener("change", () => change(input.checked));
  return html(
    "label",
    { class: "row" },
    html("span", {}, html("span", { class: "name" }, label), html("span", { id: `${id}-about`, class: "note" }, about)),
    html("span", { class: "switch" }, input, html("span", { "aria-hidden": "true" })),
  );
}
