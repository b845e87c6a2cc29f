// Why this proxy refused statements lately.

/** @import { Refusal } from "../shared/types.js" */
import { badge, html, note, quoted } from "../shared/dom.js";
import { ago, counted } from "../shared/format.js";

/** @param {Refusal[]} causes */
export function refusals(causes) {
  return (
    causes.length > 0 &&
    html(
      "details",
      { id: "refusals", open: causes.length <= 3 },
      html("summary", {}, `Why statements were refused: ${counted(causes.length, "cause")}`),
      note("What a message quotes from a client is left out, since it can be a row's value."),
      html("ul", { class: "list" }, causes.map(cause)),
    )
  );
}

/** @param {Refusal} refusal */
function cause({ processor, sqlstate, message, hint, count, last_at }) {
  return html(
    "li",
    {},
    html("p", {}, badge("bad", sqlstate), " ", html("strong", {}, quoted(message))),
    hint && html("p", {}, "Hint: ", quoted(hint)),
    note(quoted(processor), count === 1 ? ", " : `, ${counted(count, "time")}, last `, ago(last_at)),
  );
}
