// Who is signed in, and which scopes they have. The console leaves out what the server would refuse them.

/** @import { Caller, Scope } from "../shared/types.js" */
import { api } from "./controls.js";

/** @type {Scope[]} */
let held = [];

/** @returns {Promise<Caller>} */
export async function identify() {
  const caller = await api.get("caller");
  held = caller.scopes;
  return caller;
}

/** @param {...Scope} scopes Any of them will do. */
export function may(...scopes) {
  return scopes.some((scope) => held.includes(scope));
}
