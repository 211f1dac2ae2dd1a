// The list of orders, and cancelling.

import { call, isRefusal } from "./api.js";
import { grouped, price, sign } from "./decimal.js";
import { $, ask, badge, capitalized, element, setText, toast } from "./dom.js";
import { isOpen, onChange, state } from "./state.js";

const STATES = {
  preapproved: { tone: "info", label: "Approved", meaning: "On its way to the broker." },
  sent: { tone: "info", label: "Sent", meaning: "Waiting for the broker." },
  working: { tone: "info", label: "Working", meaning: "The broker has it." },
  filled: { tone: "good", label: "Filled" },
  cancelled: { tone: "plain", label: "Cancelled" },
  expired: { tone: "plain", label: "Expired" },
  denied: { tone: "bad", label: "Denied", meaning: "Not placed:" },
  rejected: { tone: "bad", label: "Rejected", meaning: "The broker said:" },
  unavailable: { tone: "bad", label: "Unavailable", meaning: "Not placed:" },
  unknown: { tone: "alarm", label: "Unknown", meaning: "It may be at the broker. Do not enter it again." },
};

let rows = new Map(); // By id: the order as it was drawn, and its node.
let drawnOn; // A time that was drawn without its date needs one on the next day.

export const appearance = (order) => STATES[order.state] ?? { tone: "warn", label: order.state };

export function fills({ filled, average_price: at }) {
  return sign(filled) > 0 ? `${grouped(filled)} filled${at ? ` at ${price(at)}` : ""}.` : "";
}

const summary = (order) => {
  const terms = [order.algo, order.side, order.quantity && grouped(order.quantity), order.symbol];
  return capitalized([...terms, order.currency && `in ${order.currency}`].filter(Boolean).join(" "));
};

// By this device's clock and zone, with the date unless it is today's.
function moment(iso) {
  const time = new Date(iso);
  const isToday = time.toDateString() === new Date().toDateString();
  const text = isToday ? time.toLocaleTimeString() : time.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return element("time", { datetime: iso, title: iso }, text);
}

function times({ advisor, time, updated }) {
  const [first, last] = [moment(time), moment(updated)];
  const change = last.textContent === first.textContent ? [] : [", updated ", last];
  return element("p", { class: "muted" }, advisor ? "Advised " : "First seen ", first, ...change);
}

function mayCancel(order) {
  const { member, role } = state.session;
  return isOpen(order) && order.advisor && (order.advisor === member || role === "manager");
}

async function cancel(order) {
  const family = order.parent ? " The algorithm that placed it ends too." : "";
  const text = `Whatever has been filled stays filled.${family}`;
  if (!(await ask({ title: `Cancel ${summary(order)}?`, text, yes: "Cancel order" }))) return;
  if (state.link !== "online") return toast("Offline. The cancel was not sent.");
  toast("Cancelling…");
  const answer = await call("/api/cancel", { id: order.id });
  if (answer.status === 200) toast(`${summary(order)} is ${answer.data.state}.`);
  else if (isRefusal(answer)) toast(`Not cancelled: ${answer.data.error}.`);
  else toast("The cancel is not confirmed yet. The order may still fill.");
}

function cancelButton(order) {
  const button = element("button", { "aria-label": `Cancel ${summary(order)}` }, "Cancel");
  button.onclick = () => cancel(order);
  return button;
}

function row(order) {
  const { tone, label, meaning } = appearance(order);
  const prices = [order.stop && `Stop ${price(order.stop)}.`, order.limit && `Limit ${price(order.limit)}.`];
  const terms = [...prices, fills(order)].filter(Boolean).join(" ");
  const details = element(
    "div",
    { class: "small" },
    element("p", {}, terms),
    order.time && times(order),
    element("p", { class: "origin", title: order.id }, `${order.advisor ?? "Placed outside the group"} · ${order.id}`),
  );
  const isUnknown = order.state === "unknown";
  return element(
    "li",
    { "data-id": order.id },
    element("div", { class: "line" }, element("b", {}, summary(order)), badge(tone, label)),
    element("div", { class: "line" }, details, mayCancel(order) && cancelButton(order)),
    order.reason && element("p", { class: "reason" }, order.reason),
    isUnknown && element("p", { class: "error" }, meaning),
    isUnknown && order.order_number && element("p", { class: "small" }, `Ask the broker about ${order.order_number}.`),
  );
}

// Moves only what has changed, so that focus and a finger stay on their button.
function arrange(list, orders) {
  const nodes = orders.map((order) => rows.get(order.id).node);
  const wanted = new Set(nodes);
  [...list.children].filter((node) => !wanted.has(node)).forEach((node) => node.remove());
  nodes.forEach((node, index) => list.children[index] === node || list.insertBefore(node, list.children[index]));
  list.parentElement.hidden = !nodes.length;
}

function redrawn(order) {
  const old = rows.get(order.id);
  const isSame = old && (old.order === order || JSON.stringify(old.order) === JSON.stringify(order));
  return { order, node: isSame ? old.node : row(order) };
}

onChange(() => {
  const orders = [...state.orders.values()].reverse();
  const open = orders.filter(isOpen);
  const hadFocus = $("orders").contains(document.activeElement);
  const today = new Date().toDateString();
  if (today !== drawnOn) rows.clear();
  drawnOn = today;
  rows = new Map(orders.map((order) => [order.id, redrawn(order)]));
  arrange($("unknown-orders"), open.filter((order) => order.state === "unknown"));
  arrange($("open-orders"), open.filter((order) => order.state !== "unknown"));
  arrange($("finished-orders"), orders.filter((order) => !isOpen(order)));
  $("orders").querySelectorAll("button").forEach((button) => (button.disabled = state.link !== "online"));
  if (hadFocus && !$("orders").contains(document.activeElement)) $("orders-title").focus({ preventScroll: true });
  $("no-orders").hidden = orders.length > 0;
  setText($("no-orders"), state.isLive ? "No orders today." : "The orders are not known yet.");
  setText($("omitted"), state.omitted ? `${grouped(String(state.omitted))} more are not shown here.` : "");
  setText($("open-count"), open.length ? String(open.length) : "");
});

$("export").onclick = async () => {
  const response = await fetch("/api/orders.csv").catch(() => null);
  if (!response?.ok) return toast("The orders cannot be exported now.");
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: "orders.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
};
