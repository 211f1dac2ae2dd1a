import { grouped, inCurrency, money, price, sign, signedMoney } from "./decimal.js";
import { $, element, setChildren, setFacts, setText } from "./dom.js";
import { onChange, state } from "./state.js";

const NO_PRICE = "No price";
const SOURCES = {
  live: "live quote",
  provider: "provider's quote",
  broker: "broker's valuation",
  delayed: "delayed quote",
  journal: "last known",
  fill: "last fill",
  fixed: "fixed in the limits",
};
const CHECKS = { awaited: "Waiting for the broker", unknown: "Unknown", unchecked: "Unchecked" };
const UNITS = [["d", 86_400_000], ["h", 3_600_000], ["min", 60_000]];

const colour = (amount) => (amount ? ["loss", "", "gain"][sign(amount) + 1] : "muted");
const line = (...parts) => element("div", { class: "line" }, ...parts);
const small = (text) => element("span", { class: "muted small" }, text);

// The statement is up to 10 s old itself, so a smaller age would say nothing.
function age(ms) {
  const [unit, length] = UNITS.find(([, each]) => ms >= 2 * each) ?? ["s", 1000];
  return ms >= 10_000 && `${Math.floor(ms / length)} ${unit} old`;
}

function origin({ mark_source: source, mark_age_ms: ms }) {
  return `Mark: ${[SOURCES[source] ?? source, age(ms)].filter(Boolean).join(", ")}`;
}

function row(position) {
  const { key, currency, quantity, average_price: at, mark, unrealized, realized } = position;
  const held = ["Short", "Flat", "Long"][sign(quantity) + 1];
  const size = sign(quantity) ? `${held} ${grouped(quantity.replace("-", ""))}${at ? ` at ${price(at)}` : ""}` : held;
  const more = [
    sign(realized) && `Realized ${inCurrency(signedMoney(realized), currency)}`,
    sign(position.open_buys) && `Buying ${grouped(position.open_buys)}`,
    sign(position.open_sells) && `Selling ${grouped(position.open_sells)}`,
  ].filter(Boolean);
  return element(
    "li",
    {},
    line(
      element("b", {}, key),
      element("b", { class: colour(unrealized) }, unrealized ? inCurrency(signedMoney(unrealized), currency) : NO_PRICE),
    ),
    line(element("span", { class: "small" }, size), mark && small(`Mark ${price(mark)}`)),
    position.mark_source && small(origin(position)),
    more.length && small(more.join(" · ")),
  );
}

const byCurrency = (name, amounts) =>
  Object.entries(amounts).map(([currency, amount]) => [`${name} ${currency}`, money(amount)]);

function totals(account) {
  const { gross_exposure: gross, currency } = account;
  return [
    ["Gross exposure", gross ? inCurrency(money(gross), currency) : NO_PRICE],
    ...byCurrency("Cash", account.cash),
    ...byCurrency("Commissions", account.commissions),
    ["Account", account.account],
    ["Trading day", account.day],
    ["Positions", CHECKS[account.position_check]],
  ];
}

let drawn;

onChange(() => {
  const { account } = state;
  if (account === drawn) return;
  drawn = account;
  const profit = account?.daily_profit;
  setText($("profit"), profit ? inCurrency(signedMoney(profit), account.currency) : account ? NO_PRICE : "–");
  $("profit").className = `figure ${colour(profit)}`;
  setFacts($("totals"), account ? totals(account) : []);
  setChildren($("holdings"), account?.positions.map(row) ?? []);
});
