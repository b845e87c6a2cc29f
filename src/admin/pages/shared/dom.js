// Builds the pages' elements. A string always becomes text, never markup.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => void)>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes A function listens for the event of that name.
 * @param {(Child | Child[])[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {...(Child | Child[])} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {...(Child | Child[])} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}.`);
  return element;
}

/**
 * Replaces the content. Elements with an id keep their focus and stay open.
 * @param {HTMLElement} container
 * @param {...(Child | Child[])} children
 */
export function show(container, ...children) {
  const focused = container.contains(document.activeElement) && document.activeElement?.id;
  const opened = [...container.querySelectorAll("details[id][open]")].map((details) => details.id);
  container.replaceChildren(fill(html("div", { class: "stack" }), {}, children));
  for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/**
 * Someone else's text, kept from turning the words around it right to left.
 * @param {string} text
 */
export function quoted(text) {
  return html("bdi", {}, text);
}

/**
 * @param {Child | Child[]} title
 * @param {...(Child | Child[])} children
 */
export function card(title, ...children) {
  return html("section", { class: "card" }, html("h2", {}, title), ...children);
}

/** @param {...(Child | Child[])} children */
export function note(...children) {
  return html("p", { class: "note" }, ...children);
}

/**
 * @param {"good" | "warn" | "bad" | "plain"} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return html("span", { class: `badge ${tone}` }, text);
}

/**
 * On a phone each row becomes a block, whose cells carry their column's name.
 * @param {string[]} columns A leading # marks a column of numbers.
 * @param {(Child | Child[])[][]} rows
 */
export function table(columns, rows) {
  const label = (/** @type {number} */ index) => columns[index]?.replace(/^#/, "");
  const kind = (/** @type {number} */ index) => columns[index]?.startsWith("#") && "number";
  const head = columns.map((_, index) => html("th", { scope: "col", class: kind(index) }, label(index)));
  const body = rows.map((cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html("td", { "data-label": label(at), class: kind(at) }, html("div", {}, cell))),
    ),
  );
  return html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body));
}

/**
 * @param {string} name
 * @param {Blob} content
 */
export function download(name, content) {
  const href = URL.createObjectURL(content);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @type {number | undefined} */
let fading;

/**
 * Says how an action ended, to screen readers too. A failure stays until the next message.
 * @param {string} text
 */
export function announce(text, hasFailed = false) {
  const region = byId("message");
  region.replaceChildren(text && html("p", { class: hasFailed && "failed" }, text));
  clearTimeout(fading);
  if (!hasFailed) fading = setTimeout(() => region.replaceChildren(), 8000);
}
