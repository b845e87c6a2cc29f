// A person's export, and their erasure.

/** @import { Person } from "../shared/types.js" */
import { announce, card, download, html, note } from "../shared/dom.js";
import { counted, keyText } from "../shared/format.js";
import { may } from "./caller.js";
import { api, button, confirmed } from "./controls.js";

/**
 * @param {Person} person
 * @param {{ subject: string, key: string }} who
 * @param {() => Promise<unknown>} reopen
 */
export function personData(person, who, reopen) {
  const name = `${person.subject} ${keyText(person.key)}`;
  const save = async () => {
    download(`export-${name.replaceAll(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60)}.json`, await api.file("export", who));
    announce("Exported. The file holds this person's data, whatever they consented to.");
  };
  const erase = async () => {
    if (!(await confirmed(`Erase ${name}?`, consequences(person), "Erase"))) return;
    const { removed } = await api.delete("consents", who);
    await reopen();
    document.getElementById("person")?.focus();
    announce(`Erased, with ${counted(removed, "answer")}. Their rows in your own tables are still there.`);
  };
  const offer = (/** @type {string} */ about, /** @type {HTMLElement} */ action) =>
    html("div", { class: "row" }, note(about), action);
  const erasure = person.changeable
    ? offer(
        "Erasure deletes this person's choices from pgconsent. It does not touch your own tables.",
        button("erase", "Erase…", erase),
      )
    : note(
        "A person whose consent comes from a consent_query cannot be erased here. Delete them from your own tables.",
      );
  return (
    may("export", "erase") &&
    card(
      "Export and erasure",
      may("export") &&
        offer(
          "An export is one JSON file with this person's rows, unmasked, and their choices and receipts.",
          button("export", "Export", save),
        ),
      may("erase") && erasure,
    )
  );
}

/** @param {Person} person */
function consequences({ topics, history }) {
  const under = (/** @type {string} */ basis) =>
    topics
      .filter((topic) => topic.basis === basis)
      .map((topic) => topic.purpose)
      .join(", ");
  const [required, optOut] = [under("required"), under("opt-out")];
  const part = (/** @type {string} */ title, /** @type {string[]} */ ...items) =>
    html(
      "div",
      {},
      html("h3", {}, title),
      html(
        "ul",
        {},
        items.filter(Boolean).map((item) => html("li", {}, item)),
      ),
    );
  return html(
    "div",
    { class: "stack" },
    part(
      "This deletes, for good",
      `Their consent history (${counted(history.length, "answer")}), and with it your proof of their consent.`,
      "Their levels, range logs, and chosen conditions and constraints.",
      "Their receipts, the checks of those, and their registered public key.",
    ),
    part(
      "It does not delete",
      "Their rows in your own tables. Rows in derived tables stay until they are purged.",
      "Copies outside pgconsent: exports, backups, and receipts that others hold.",
      "The records of admin acts and of statements, including that of this erasure.",
      "Free constraints and entries in a sketch that concern them.",
      "A tombstone: the time, and a keyed hash of their key, so that old grants cannot be replayed.",
    ),
    part(
      "Afterwards",
      required
        ? `They are still shown for ${required}, and without their own levels and constraints, so more of their data may show there. Every other purpose hides them.`
        : "Every purpose hides them, until they grant it again.",
      optOut && `They count as having objected to ${optOut}.`,
      "Their links to the preference page stop working.",
    ),
  );
}
