// The console's frame: signing in, moving between views, and reloading.

/** @import { Overview, Scope } from "../shared/types.js" */
import { clearFragment } from "../shared/api.js";
import { announce, badge, byId, card, html, note, quoted, show } from "../shared/dom.js";
import { access } from "./access.js";
import { identify, may } from "./caller.js";
import { api, attempt, field, form } from "./controls.js";
import { derived } from "./derived.js";
import { people } from "./people.js";
import { arrive, providerButton } from "./provider.js";
import { purposes } from "./purposes.js";
import { query } from "./query.js";
import { readWall, wall } from "./wall.js";

/** @type {Record<string, (overview: Overview) => HTMLElement>} */
const VIEWS = { "#people": people, "#query": query, "#access": access, "#derived": derived, "#wall": wall };
/** @type {Record<string, Scope[]>} The scopes of which each view needs one. */
const NEEDS = {
  "#purposes": ["people", "monitor", "operate", "explain", "audit"],
  "#people": ["people"],
  "#query": ["explain"],
  "#access": ["audit"],
  "#derived": ["monitor"],
  "#wall": ["monitor"],
};
const page = byId("page");
let latest = 0;

async function render() {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  if (token) {
    clearFragment();
    api.open(decodeURIComponent(token));
  }
  if (!api.isOpen) return signOut();
  const turn = ++latest;
  const caller = await identify();
  const isOffered = (/** @type {string} */ view) => may(...(NEEDS[view] ?? []));
  /** @type {Overview | null} */
  const overview = isOffered("#purposes") ? await api.get("overview") : null;
  if (turn !== latest) return;
  const current = isOffered(location.hash) ? location.hash : "#purposes";
  for (const link of byId("views").querySelectorAll("a")) {
    link.ariaCurrent = link.hash === current ? "page" : null;
    link.hidden = !isOffered(link.hash);
  }
  byId("views").hidden = byId("state").hidden = !overview;
  byId("actions").hidden = false;
  byId("reload").hidden = !may("operate");
  byId("wall-state").hidden = !may("monitor");
  byId("caller").textContent = caller.name;
  byId("caller").title = `Scopes: ${caller.scopes.join(", ")}`;
  if (!overview) {
    const scopes = `: ${caller.scopes.join(", ")}. They work through the admin API.`;
    return show(
      page,
      card("Nothing to show", note("The console has no view for the scopes of ", quoted(caller.name), scopes)),
    );
  }
  byId("state").replaceChildren(overview.unavailable ? badge("bad", "Not ready") : badge("good", "Ready"));
  // The view of the wall asks for itself, and reports a failure.
  if (current !== "#wall" && may("monitor")) readWall().catch(() => {});
  show(
    page,
    overview.unavailable &&
      html("p", { class: "notice", role: "alert" }, `Personal data is being refused: ${overview.unavailable}.`),
    (VIEWS[current] ?? purposes)(overview),
  );
}

/** @param {string} [problem] */
function signOut(problem) {
  latest += 1;
  api.close();
  byId("views").hidden = byId("actions").hidden = true;
  const token = html("input", { id: "token", type: "password", required: true, autocomplete: "current-password" });
  const signIn = () => {
    api.open(token.value);
    return render();
  };
  const content = card(
    "Sign in",
    problem && html("p", { class: "notice", role: "alert" }, problem),
    providerButton(),
    form("Sign in", signIn, field("Admin token", token)),
    note(
      "This is ",
      html("code", {}, "admin.token"),
      " or one of ",
      html("code", {}, "[[admin.tokens]]"),
      ". It is kept until you close this tab.",
    ),
  );
  show(page, html("div", { class: "sign-in" }, content));
  token.focus();
}

async function reload() {
  announce("Rereading the configuration and consent…");
  const { version } = await api.post("reload", {});
  await render();
  announce(`This proxy has reread its configuration and consent. Version ${version} is in force.`);
}

byId("reload").addEventListener("click", () => attempt(reload, byId("reload")));
byId("sign-out").addEventListener("click", () => signOut());
addEventListener("token-refused", () => signOut("That token was refused."));
addEventListener("hashchange", () => {
  announce("");
  void attempt(render);
});
void attempt(async () => {
  const problem = await arrive();
  return problem ? signOut(problem) : render();
});
