// Amounts stay decimal strings. Arithmetic is on BigInt, so nothing passes through a binary float.

function split(text) {
  const [whole, fraction = ""] = text.split(".");
  return { digits: BigInt(whole + fraction), places: fraction.length };
}

function join(digits, places) {
  const text = (digits < 0n ? -digits : digits).toString().padStart(places + 1, "0");
  const point = text.length - places;
  return (digits < 0n ? "-" : "") + text.slice(0, point) + (places ? "." + text.slice(point) : "");
}

export function product(...factors) {
  const parts = factors.map(split);
  const digits = parts.reduce((total, part) => total * part.digits, 1n);
  return join(digits, parts.reduce((total, part) => total + part.places, 0));
}

export function compare(left, right) {
  const [a, b] = [split(left), split(right)];
  const difference = a.digits * 10n ** BigInt(b.places) - b.digits * 10n ** BigInt(a.places);
  return difference > 0n ? 1 : difference < 0n ? -1 : 0;
}

export const sign = (text) => compare(text, "0");

// To cents, half away from zero.
function rounded(text) {
  const { digits, places } = split(text);
  const unit = 10n ** BigInt(places);
  return join((digits * 200n + (digits < 0n ? -unit : unit)) / (2n * unit), 2);
}

// What somebody typed, or null. A comma is a decimal mark unless it could be one for thousands.
export function typed(text) {
  const amount = text.trim().replace(/,(?!\d{3}$)/, ".").replace(/^\./, "0.").replace(/\.$/, "");
  return /^\d{1,10}(\.\d{1,8})?$/.test(amount) && sign(amount) > 0 ? amount.replace(/^0+(?=\d)/, "") : null;
}

export const grouped = (text) =>
  text.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ",")).replace("-", "−");

export const money = (text) => grouped(rounded(text));

export const signedMoney = (text) => (sign(rounded(text)) > 0 ? "+" : "") + money(text);

export const inCurrency = (text, currency) => (currency ? `${text} ${currency}` : text);

// Every digit that matters, and at least cents.
export function price(text) {
  const [whole, fraction = ""] = text.split(".");
  return grouped(`${whole}.${fraction.replace(/0+$/, "").padEnd(2, "0")}`);
}
