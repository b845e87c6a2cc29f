// What both pages work out from a person's topics.

/** @import { Topic } from "./types.js" */

/**
 * The fewest topics whose refusal turns off all that can be turned off.
 * @param {Topic[]} topics
 */
export function withdrawable(topics) {
  const optional = topics.filter((topic) => topic.basis !== "required");
  return optional.filter((topic) => !optional.some((other) => other.topic === topic.parent));
}
