// From the confirm step to an answer.
//
// The id is minted when the sheet opens, and stored before the first send. Every further send, also after a
// reload, carries the same id and so is the same order. Nothing is ever sent without a press of the button.

import { call, isRefusal } from "./api.js";
import { grouped, price } from "./decimal.js";
import { $, ask, banner, capitalized, disarmBriefly, setChildren, setFacts, setText, whenPressed } from "./dom.js";
import { appearance, fills } from "./orders.js";
import { onChange, state, update } from "./state.js";

const PREFIX = "unanswered:";
const GOOD_FOR = { day: "The day", gtc: "Until cancelled", ioc: "Now, any part", fok: "Now, all or none" };
const UNSETTLED = ["preapproved", "sent", "unknown"];
const sheet = $("order-sheet");

// Its step is "confirm", "sending", "doubt" (it may have been placed), "refused" (it was not) or "answered".
let draft = null;

export function review(ticket, onSent) {
  const random = [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0"));
  show({ ...ticket, advice: { ...ticket.advice, id: `web-${random.join("")}` }, step: "confirm", onSent });
}

// Advice that this device has sent, in any tab or before a reload, and has had no answer to.
export function unanswered() {
  const keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
  return keys.map((key) => JSON.parse(localStorage.getItem(key))).filter(Boolean);
}

export const overlooked = () => unanswered().filter(({ advice }) => !sheet.open || advice.id !== draft.advice.id);

export function reopen() {
  const [first] = unanswered();
  if (first) show({ ...first, step: "doubt" });
}

const forget = (id) => localStorage.removeItem(PREFIX + id);

function show(next) {
  if (sheet.open) return;
  draft = next;
  disarmBriefly(sheet);
  sheet.showModal();
  update({});
}

function move(mine, step, details = {}) {
  Object.assign(mine, { step, ...details });
  if (mine === draft) {
    disarmBriefly(sheet);
    $("sheet-title").focus();
  }
  update({});
}

async function send() {
  const mine = draft;
  if (state.link !== "online" || !["confirm", "doubt"].includes(mine.step)) return;
  const isFirst = mine.step === "confirm";
  mine.sentAt ??= Date.now();
  const { advice, estimate, sentAt } = mine;
  localStorage.setItem(PREFIX + advice.id, JSON.stringify({ advice, estimate, sentAt }));
  move(mine, "sending");
  const answer = await call("/api/advice", advice);
  const isRefused = isFirst && isRefusal(answer); // That a repeat was refused says nothing of the first.
  if (isFirst && !isRefused) mine.onSent();
  if (mine.step !== "sending") return; // The stream was quicker.
  if (answer.data.order_number || [200, 422].includes(answer.status)) {
    forget(advice.id);
    move(mine, "answered", { order: answer.data });
  } else if (isRefused) {
    forget(advice.id);
    move(mine, "refused", { reason: answer.data.error });
  } else {
    move(mine, "doubt");
  }
}

async function dismiss() {
  const { step, advice } = draft;
  sheet.close();
  if (step !== "doubt") return;
  const text = "If it was placed, it will be under Orders. To enter it anew before you know could double it.";
  if (await ask({ title: "Stop following this order?", text, yes: "Stop following" })) forget(advice.id);
  update({});
}

// The sheet dims the banners that say so, and a new id is a new order.
function mayRepeat({ side, symbol }) {
  const unsettled = [...state.orders.values()].filter((order) => UNSETTLED.includes(order.state));
  const inDoubt = [...overlooked().map(({ advice }) => advice), ...unsettled];
  const name = (text) => text?.split("@")[0]; // An order is listed without its currency or exchange.
  return inDoubt.some((each) => each.side === side && name(each.symbol) === name(symbol));
}

function outcome({ step, advice, caution, reason, sentAt, order: answered }) {
  const isOffline = state.link !== "online";
  if (step === "confirm" && isOffline) return banner("warn", "Offline", "Nothing was sent, and nothing is queued.");
  if (step === "confirm" && mayRepeat(advice)) {
    const earlier = `An earlier ${advice.side} of ${advice.symbol} may be at the broker.`;
    return banner("alarm", "This would be a second order", `${earlier} ${caution ?? ""}`.trim());
  }
  if (step === "confirm") return caution && banner("warn", "Check this", caution);
  if (step === "sending") return banner("info", "Sending…", "Waiting for the group.");
  if (step === "refused") return banner("bad", "Not placed", capitalized(reason));
  if (step === "doubt") {
    const next = isOffline ? "This updates when you are back online." : "Sending it again cannot double it.";
    const time = new Date(sentAt).toLocaleString([], { weekday: "short", hour: "2-digit", minute: "2-digit" });
    return banner("warn", "Not known yet", `Sent ${time} with no answer, so it may have been placed. ${next}`);
  }
  const order = state.orders.get(advice.id) ?? answered;
  const { tone, label, meaning } = appearance(order);
  return banner(tone, label, [fills(order), meaning, order.reason].filter(Boolean).join(" "));
}

function draw() {
  const { advice, estimate, step } = draft;
  const title = `${capitalized(advice.side)} ${grouped(advice.quantity)} ${advice.symbol}`;
  const group = state.session?.group ?? "the group";
  setText($("sheet-step"), `${step === "confirm" ? "Confirm order" : "Order"} for ${group}`);
  setText($("sheet-title"), title);
  setFacts($("sheet-terms"), [
    ["Stop price", advice.stop && price(advice.stop)],
    advice.limit ? ["Limit price", price(advice.limit)] : ["Price", "At market"],
    ["Good for", GOOD_FOR[advice.tif]],
    ["Estimated value", estimate ?? "Not known"],
  ]);
  setChildren($("sheet-outcome"), [outcome(draft)].filter(Boolean));
  setText($("sheet-close"), { confirm: "Back", sending: "Hide", doubt: "Dismiss", refused: "Back" }[step] ?? "Done");
  setText($("sheet-send"), step === "doubt" ? "Send again" : `Confirm ${advice.side}`);
  $("sheet-send").className = `primary ${advice.side}`;
  $("sheet-send").hidden = step === "answered" || step === "refused";
  $("sheet-send").disabled = step === "sending" || state.link !== "online";
}

onChange(() => {
  for (const { advice } of unanswered()) {
    if (state.orders.has(advice.id)) forget(advice.id);
  }
  if (!sheet.open) return;
  if (state.link === "unpaired") return sheet.close();
  const order = state.orders.get(draft.advice.id);
  if (order) draft.order = order;
  if (order && draft.step !== "answered") move(draft, "answered");
  else draw();
});

sheet.onclose = () => update({});
whenPressed($("sheet-send"), send);
whenPressed($("sheet-close"), dismiss);
