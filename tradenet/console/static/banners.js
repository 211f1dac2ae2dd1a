// What must be seen from every panel: the state of the link and of the group, and any order in doubt.

import { $, banner, capitalized, setChildren, setText } from "./dom.js";
import { overlooked, reopen } from "./sending.js";
import { alarms, halt, onChange, state } from "./state.js";

const STALE = "What you see may be old.";
// The alarms about the account that cannot wait until somebody opens the Group panel.
const URGENT = {
  unprotected: ["alarm", "A position is unprotected"],
  "positions-unknown": ["bad", "Positions are unknown"],
  unpriced: ["warn", "A holding has no price"],
  "orphaned-order": ["warn", "An exit would now open a position"],
};

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// A tone, a word for the header, and a banner's title and text if it needs one.
function condition() {
  const { link, heardAt, trouble, isLive, status } = state;
  if (link === "offline") {
    const shown = heardAt ? ` This is as of ${heardAt.toLocaleTimeString()}.` : "";
    return ["warn", "Offline", "Offline", `Nothing can be sent, and nothing is queued.${shown}`];
  }
  if (link !== "online") return ["plain", "Connecting"];
  if (trouble) return ["bad", "No group", "The group does not answer", `${STALE} ${capitalized(trouble)}.`];
  if (!isLive) return ["warn", "No Queen", "Waiting for a Queen", `${STALE} New orders wait for up to 30 s.`];
  if (halt()) return ["bad", "Halted", capitalized(halt().text), "New orders are denied."];
  if (status.trading) return ["good", "Trading"];
  const cause = alarms().find(({ code }) => code === "no-broker" || code === "min-in-sync");
  const why = cause?.text ?? "the Queen is catching up";
  return ["warn", "Not trading", "The group is not trading", `${capitalized(why)}.`];
}

function doubts() {
  const unknown = [...state.orders.values()].filter((order) => order.state === "unknown").length;
  const unanswered = overlooked().length;
  const warning = "May be at the broker. Do not enter again.";
  return [
    unknown && banner("alarm", counted(unknown, "unknown order"), warning, "#orders"),
    unanswered && banner("alarm", counted(unanswered, "unanswered order"), warning, "#unanswered"),
    ...alarms().map(({ code }) => URGENT[code] && banner(...URGENT[code], "", "#group")),
  ].filter(Boolean);
}

onChange(() => {
  const [tone, word, title, text] = condition();
  const urgent = doubts();
  setText($("condition"), word);
  $("condition").dataset.tone = tone;
  setChildren($("banners"), [...urgent, ...(title ? [banner(tone, title, text)] : [])]);
  $("app").classList.toggle("no-queen", state.link !== "online" || !state.isLive);
  $("app").classList.toggle("no-group", state.link !== "online" || Boolean(state.trouble));
  document.title = `${urgent.length ? "(!) " : ""}${state.session ? `${state.session.group} · ` : ""}tradenet`;
});

$("banners").onclick = (event) => {
  if (event.target.closest("a")?.hash !== "#unanswered") return;
  event.preventDefault();
  reopen();
};
