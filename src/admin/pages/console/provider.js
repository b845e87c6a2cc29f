// Signing in through the OIDC provider. The page keeps what ties the browser's return to its departure.

import { Session, clearFragment } from "../shared/api.js";
import { html } from "../shared/dom.js";
import { api, button } from "./controls.js";

const departure = new Session(`pgconsent sign-in ${location.pathname}`);

/** A place that gets a button if the configuration names a provider. */
export function providerButton() {
  const place = html("p", { hidden: true });
  /** @param {Node | string} content */
  const fill = (content) => {
    place.append(content);
    place.hidden = false;
  };
  api.get("sign-in").then(
    ({ provider }) => provider && fill(button("by-provider", "Sign in with your company account", leave)),
    (error) => fill(`Company accounts are unavailable: ${error.message}.`),
  );
  return place;
}

async function leave() {
  const { url, state, verifier } = (await api.get("sign-in")).provider;
  departure.open(`${state} ${verifier}`);
  location.assign(url);
}

/**
 * Opens the session, if the provider has just sent the browser back.
 * @returns {Promise<string | undefined>} Why that failed.
 */
export async function arrive() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return undefined;
  clearFragment();
  const [state, verifier] = departure.take()?.split(" ") ?? [];
  if (answer.get("state") !== state) return "That sign-in was not begun in this tab.";
  if (answer.has("error")) return `The provider refused the sign-in: ${answer.get("error")}.`;
  try {
    api.open((await api.post("sign-in", { code: answer.get("code"), verifier })).token);
    return undefined;
  } catch (error) {
    return `The sign-in failed: ${error instanceof Error ? error.message : error}.`;
  }
}
