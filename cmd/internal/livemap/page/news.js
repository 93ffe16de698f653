// @ts-check
// Fetching frames, and saying when they have stopped coming.
import { say } from "./dom.js";
import { askNews } from "./server.js";

/** @typedef {import("./server.js").Frame} Frame */

const askEvery = 250; // ms
const staleAfter = 5000; // ms; a survey waits about 2 s for an agent that hangs

/** @type {(why: string) => void} */
function showStale(why) {
  say("stale", why && `This picture is out of date: ${why}`);
  document.body.classList.toggle("stale", why !== "");
}

/** @type {(take: (frame: Frame, afresh: boolean) => void) => Promise<never>} */
export async function followNews(take) {
  let known = "";
  let why = "";
  for (;;) {
    const news = await askNews(known).catch(() => null);
    if (news?.frame) {
      why = news.frame.stale;
      take(news.frame, known === "");
    }
    known = news?.version ?? "";
    if (!news) showStale("the map's server does not answer.");
    else showStale(why || (news.age_ms > staleAfter ? "the network has not answered lately." : ""));
    await new Promise((resolve) => setTimeout(resolve, askEvery));
  }
}
