// What the console's views share: the signed-in session, fields, and the handling of failures.

/** @import { Child } from "../shared/dom.js" */
import { Failure, Session } from "../shared/api.js";
import { announce, card, html, note } from "../shared/dom.js";

export const api = new Session(`pgconsent token ${location.pathname}`);

/**
 * Runs an action and reports its failure. A button that is given ignores presses meanwhile, and keeps the focus.
 * @param {() => Promise<unknown>} action
 * @param {Element | null} [button]
 */
export async function attempt(action, button) {
  if (button?.hasAttribute("aria-disabled")) return;
  button?.setAttribute("aria-disabled", "true");
  try {
    await action();
  } catch (error) {
    if (error instanceof Failure && error.status === 401) dispatchEvent(new Event("token-refused"));
    else announce(`That failed: ${error instanceof Error ? error.message : error}`, true);
  } finally {
    button?.removeAttribute("aria-disabled");
  }
}

/**
 * @param {string} id
 * @param {string} text
 * @param {() => Promise<unknown>} action
 * @param {string} [name] What a screen reader says, if the text is not enough.
 */
export function button(id, text, action, name) {
  const element = html("button", { id, type: "button", "aria-label": name }, text);
  element.addEventListener("click", () => attempt(action, element));
  return element;
}

/**
 * @param {string} submitText
 * @param {() => Promise<unknown>} action
 * @param {...Child} fields
 */
export function form(submitText, action, ...fields) {
  const submit = html("button", { class: "primary" }, submitText);
  const onSubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    announce("");
    void attempt(action, submit);
  };
  return html("form", { submit: onSubmit }, ...fields, submit);
}

/**
 * @param {string} label
 * @param {HTMLElement} control It has an id.
 */
export function field(label, control, isWide = false) {
  return html("div", { class: isWide ? "field wide" : "field" }, html("label", { for: control.id }, label), control);
}

/**
 * @param {string} id
 * @param {string[]} names
 * @param {string} [none] The text of a last option, whose value is empty.
 */
export function select(id, names, none) {
  const options = names.map((name) => html("option", { value: name }, name));
  return html("select", { id }, options, none && html("option", { value: "" }, none));
}

/**
 * @param {string} question
 * @param {HTMLElement} consequence
 * @param {string} yes
 * @returns {Promise<boolean>}
 */
export function confirmed(question, consequence, yes) {
  const dialog = html("dialog", { "aria-label": question });
  const cancel = html("button", { type: "button", click: () => dialog.close() }, "Cancel");
  const agree = html("button", { type: "button", class: "primary grave", click: () => dialog.close("yes") }, yes);
  dialog.append(card(question, consequence, html("div", { class: "controls" }, cancel, agree)));
  document.body.append(dialog);
  dialog.showModal();
  // A long dialog must open at its start, though its buttons are at the end.
  cancel.focus({ preventScroll: true });
  dialog.scrollTop = 0;
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    }),
  );
}

/** @param {{ purpose: string, attribute: string | null }} topic */
export function topicLabel({ purpose, attribute }) {
  return attribute ? [purpose, note("only ", dotted(attribute))] : [html("strong", {}, purpose)];
}

/**
 * A name that breaks at its dots where the line is short.
 * @param {string} name
 */
export function dotted(name) {
  return html(
    "bdi",
    {},
    name.split(/(?<=\.)/).flatMap((part) => [part, html("wbr")]),
  );
}

/**
 * Each purpose, followed by its columns.
 * @template {{ purpose: string, attribute: string | null }} T
 * @param {T[]} topics
 */
export function byPurpose(topics) {
  return topics
    .filter((row) => !row.attribute)
    .flatMap((row) => topics.filter((topic) => topic.purpose === row.purpose));
}

/**
 * Without the quotes that it does not need.
 * @param {{ table: string }} kind
 */
export function tableName({ table }) {
  return table.replaceAll(/"(?:[^"]|"")*"/g, (part) => (/^"[a-z_][a-z0-9_]*"$/.test(part) ? part.slice(1, -1) : part));
}

/** @param {[string, string][]} entries The class and the text of each. */
export function legend(entries) {
  return html(
    "ul",
    { class: "legend" },
    entries.map(([kind, text]) => html("li", {}, html("span", { class: `key ${kind}` }), text)),
  );
}
