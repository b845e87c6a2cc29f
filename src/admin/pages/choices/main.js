// The preference page: opens the link, saves each change in turn, and shows what the server then holds.

/** @import { Me } from "../shared/types.js" */
/** @import { Save } from "./sections.js" */
import { Failure, Session, clearFragment } from "../shared/api.js";
import { announce, byId, card, html, note, quoted, show } from "../shared/dom.js";
import { keyText, moment } from "../shared/format.js";
import { sections } from "./sections.js";

const page = byId("page");
const title = () => html("h1", { id: "title", tabindex: -1 }, "Your privacy choices");

/** Another link can be opened in the same tab. Nothing of the earlier visit may reach the new one. */
class Visit {
  #session = new Session(`pgconsent link ${location.pathname}`);
  #queue = Promise.resolve();
  #waiting = 0;
  /** @type {Me | undefined} */
  #known;

  constructor() {
    if (location.hash.length > 1) this.#session.open(location.hash.slice(1));
    clearFragment();
  }

  async start() {
    announce("");
    if (!this.#session.isOpen) return this.#end("Open this page from the link that you were given.");
    show(page, html("header", {}, title(), note("Loading…")));
    try {
      this.#render(await this.#session.get("me"));
    } catch (error) {
      if (this.#hasEnded(error)) return;
      const again = html("button", { type: "button", click: () => this.start() }, "Try again");
      show(
        page,
        html("header", {}, title()),
        card("Your choices could not be loaded", html("p", {}, advice(error)), html("div", {}, again)),
      );
    }
  }

  /** @type {Save} */
  #save = (path, change, confirm) => {
    this.#waiting += 1;
    announce("Saving…");
    this.#queue = this.#queue.then(async () => {
      try {
        const me = await this.#session.post(path, change);
        if (visit === this) announce(...confirm((this.#known = me)));
      } catch (error) {
        if (this.#hasEnded(error)) return;
        // Without an answer the change may have been made all the same.
        this.#known = await this.#session.get("me").catch(() => this.#known);
        announce(`That may not have been saved. ${advice(error)}`, true);
      } finally {
        this.#waiting -= 1;
      }
      for (let seen; this.#waiting === 0 && seen !== released;) await (seen = released);
      if (this.#waiting === 0 && this.#known) this.#render(this.#known);
    });
  };

  /** @param {Me} me */
  #render(me) {
    if (visit !== this || !this.#session.isOpen) return;
    this.#known = me;
    const close = async () => {
      await this.#queue;
      this.#end("This page is closed. Open your link again to come back.");
    };
    show(
      page,
      html(
        "header",
        {},
        me.organization && html("p", { class: "organization" }, me.organization),
        title(),
        note("For ", quoted(me.subject), " ", quoted(keyText(me.key)), "."),
      ),
      sections(me, this.#save),
      html(
        "div",
        { class: "row" },
        note(
          "Your link works until ",
          moment(me.link_expires_at),
          ". Anyone who has it can see and change your choices, so do not pass it on.",
        ),
        html("button", { id: "close", type: "button", click: close }, "Close"),
      ),
    );
  }

  /** @param {unknown} error */
  #hasEnded(error) {
    if (visit !== this) return true;
    if (!(error instanceof Failure) || error.status !== 401) return false;
    const lost = this.#waiting > 0 ? " Your last change was not saved." : "";
    this.#end(`This link has expired or is not valid.${lost} Ask for a new link where you got this one.`);
    return true;
  }

  /** @param {string} reason */
  #end(reason) {
    if (visit !== this || (!this.#session.isOpen && this.#known)) return;
    this.#session.close();
    announce("");
    show(page, html("header", {}, title()), html("p", { class: "notice", role: "alert" }, reason));
    byId("title").focus();
  }
}

/** @param {unknown} error */
function advice(error) {
  if (error instanceof Failure && error.status === 409) return `Sorry, ${error.message}.`;
  const isTooFast = error instanceof Failure && error.status === 429;
  return isTooFast ? "That was a lot at once. Try again in a minute." : "Check your connection and try again.";
}

// Redrawing between a press and its release would lose the press.
let released = Promise.resolve();
for (const [down, up] of /** @type {const} */ ([
  ["pointerdown", "click"],
  ["keydown", "keyup"],
])) {
  addEventListener(down, () => {
    released = new Promise((resolve) => {
      addEventListener(up, () => setTimeout(resolve), { once: true });
      setTimeout(resolve, 1000);
    });
  });
}

let visit = new Visit();
void visit.start();
addEventListener("hashchange", () => {
  visit = new Visit();
  void visit.start();
});
