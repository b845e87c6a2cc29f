// Whether PostgreSQL itself holds each processor's role to the filter.

/** @import { Wall, WallRole } from "../shared/types.js" */
import { badge, byId, card, html, note, quoted, show, table } from "../shared/dom.js";
import { counted } from "../shared/format.js";
import { api, attempt, button } from "./controls.js";

/** In the order in which they need attention. */
const STATES = /** @type {const} */ ({
  outdated: { rank: 0, tone: "warn", name: "Outdated" },
  absent: { rank: 1, tone: "plain", name: "Absent" },
  standing: { rank: 2, tone: "good", name: "Standing" },
});

/** Asks for the wall's state, and shows it in the page's header. */
export async function readWall() {
  try {
    /** @type {Wall} */
    const report = await api.get("wall");
    byId("wall-state").replaceChildren(summary(report));
    return report;
  } catch (error) {
    byId("wall-state").replaceChildren(badge("warn", "Wall unknown"));
    throw error;
  }
}

export function wall() {
  const place = html("div");
  async function load() {
    // An old answer must not stay if this one fails.
    show(place);
    const { required, roles } = await readWall();
    show(
      place,
      roles.map((role) => roleCard(role, required)),
    );
  }
  void attempt(load);
  const introduction = card(
    "The wall",
    note(
      "Behind the wall, PostgreSQL itself shows a processor's role only the admitted rows, on any connection. ",
      html("code", {}, "pgconsent wall"),
      " prints the SQL that puts it up or renews it, and ",
      html("code", {}, "pgconsent check"),
      " names any way round it.",
    ),
    html("div", { class: "controls" }, button("wall-refresh", "Refresh", load)),
  );
  return html("div", { class: "stack" }, introduction, place);
}

/** @param {Wall} report */
function summary({ required, roles }) {
  const states = roles.flatMap((role) => role.tables.map(({ state }) => state));
  if (states.every((state) => state === "absent")) return badge(required ? "bad" : "plain", "No wall");
  if (states.every((state) => state === "standing")) return badge("good", "Wall stands");
  return badge(required ? "bad" : "warn", "Wall has gaps");
}

/**
 * @param {WallRole} role
 * @param {boolean} isRequired
 */
function roleCard({ role, is_shared, processors, tables }, isRequired) {
  const title = ["Role ", quoted(role)];
  const users = note("It runs the statements of ", quoted(processors.join(", ")), ".");
  if (is_shared) {
    const advice = "This role keeps the store and must see every row, so only the proxy filters for it. ";
    return card(title, users, html("p", {}, advice, "Give each processor a role of its own."));
  }
  const standing = tables.filter(({ state }) => state === "standing").length;
  const rest = isRequired ? " The wall is required, so the rest are refused." : " The proxy filters the rest.";
  const rows = tables
    .toSorted((a, b) => STATES[a.state].rank - STATES[b.state].rank)
    .map((entry) => [quoted(entry.table), badge(STATES[entry.state].tone, STATES[entry.state].name)]);
  return card(
    title,
    users,
    html(
      "p",
      {},
      `The wall stands on ${standing} of ${counted(tables.length, "table")}.`,
      standing < tables.length && rest,
    ),
    table(["Table", "Wall"], rows),
  );
}
