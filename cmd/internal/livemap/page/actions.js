// @ts-check
// The buttons that change a lab.
import { byId, input, messageOf, say } from "./dom.js";
import { act } from "./server.js";

/** @type {Record<string, string>} */
const doings = { fail: "Setting down", silence: "Failing", impair: "Impairing", heal: "Healing" };

/** @type {(verb: string, nodes: string[]) => Promise<void>} */
async function perform(verb, nodes) {
  const doing = `${doings[verb]} ${verb === "heal" ? "everything" : nodes.join(" – ")}`;
  const began = Date.now();
  const clock = setInterval(() => say("progress", `${doing}… ${Math.round((Date.now() - began) / 1000)} s`), 1000);
  say("refusal", "");
  say("progress", `${doing}…`);
  try {
    await act({ verb, nodes, loss_percent: Number(input("loss").value), delay_ms: Number(input("delay").value) });
    say("progress", `${doing}: done.`);
  } catch (error) {
    say("progress", "");
    say("refusal", messageOf(error));
  }
  clearInterval(clock);
}

/** @type {(chosen: () => string[], then: () => void) => void} */
export function offerActions(chosen, then) {
  for (const verb of Object.keys(doings)) {
    byId(verb).addEventListener("click", () => perform(verb, chosen()).then(then));
  }
}
