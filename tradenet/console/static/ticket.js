// The order form.

import { compare, inCurrency, money, product, typed } from "./decimal.js";
import { $, setText } from "./dom.js";
import { follow, quote, whenQuoted } from "./quote.js";
import { review } from "./sending.js";
import { onChange, state } from "./state.js";

const form = $("ticket");
const NAMES = { quantity: "a quantity", limit: "a limit price", stop: "a stop price" };

const symbol = () => $("symbol").value.trim().toUpperCase();
const amounts = () => ["quantity", ...["stop", "limit"].filter((name) => $("type").value.includes(name))];

function advice() {
  const given = Object.fromEntries(amounts().map((name) => [name, typed($(name).value)]));
  return { side: form.elements.side.value, symbol: symbol(), tif: $("tif").value, ...given };
}

const touch = (side) => quote.prices?.[side === "buy" ? "ask" : "bid"] ?? quote.prices?.last;

function estimate(terms) {
  const each = "limit" in terms ? terms.limit : "stop" in terms ? terms.stop : touch(terms.side);
  const multiplier = quote.prices?.multiplier ?? (/^(FUT|OPT):/.test(terms.symbol) ? null : 1);
  if (!terms.quantity || !each || !multiplier) return null;
  return inCurrency(money(product(terms.quantity, each, String(multiplier))), quote.prices?.currency);
}

function caution(terms) {
  const market = touch(terms.side);
  if (!market) return terms.limit ? null : "There is no quote, and this order has no limit on its price.";
  if (terms.stop || !terms.limit) return null;
  const [factor, beyond, word] = terms.side === "buy" ? ["1.05", 1, "above"] : ["0.95", -1, "below"];
  const isFar = compare(terms.limit, product(market, factor)) === beyond;
  return isFar ? `The limit is more than 5% ${word} the market.` : null;
}

function draw() {
  const terms = advice();
  for (const name of ["stop", "limit"]) $(name).parentElement.hidden = !(name in terms);
  setText($("estimate"), estimate(terms) ?? "–");
  setText($("review"), state.link === "offline" ? "Offline" : `Review ${terms.side}`);
  $("review").className = `primary ${terms.side}`;
  $("review").disabled = state.link !== "online";
}

function complain(name, text) {
  form.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
  setText($("ticket-error"), text);
  if (name) {
    $(name).setAttribute("aria-invalid", "true");
    $(name).focus();
  }
}

async function submit() {
  await Promise.race([follow(symbol()), new Promise((resolve) => setTimeout(resolve, 1500))]);
  const terms = advice();
  const wrong = amounts().find((name) => terms[name] === null);
  if (!terms.symbol || quote.fault) return complain("symbol", quote.fault ?? "Enter a symbol.");
  if (wrong) return complain(wrong, `Enter ${NAMES[wrong]} above zero, without thousands separators.`);
  review({ advice: terms, estimate: estimate(terms), caution: caution(terms) }, () => {
    $("quantity").value = "";
    draw();
  });
}

form.onsubmit = (event) => {
  event.preventDefault();
  submit();
};

form.oninput = (event) => {
  if (event.target === $("symbol")) {
    follow("");
    $("limit").value = $("stop").value = ""; // They were prices of something else.
  }
  complain(null, "");
  draw();
};

$("symbol").onblur = () => follow(symbol());

$("symbol").onkeydown = (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault();
  $("quantity").focus();
};

for (const name of ["bid", "last", "ask"]) {
  $(name).onclick = () => {
    $("type").value = $("type").value.includes("stop") ? "stop limit" : "limit";
    $("limit").value = quote.prices[name];
    complain(null, "");
    draw();
  };
}

whenQuoted(draw);
onChange(draw);
