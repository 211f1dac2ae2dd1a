// The line of succession, the alarms and the halt switch.

import { call, isRefusal } from "./api.js";
import { $, ask, badge, capitalized, element, setChildren, setFacts, setText, toast } from "./dom.js";
import { alarms, halt, onChange, state } from "./state.js";

const MAX_HISTORY = 6;
const DOWN = { mark: "×", tone: "bad", note: "Down" };

let reign = null; // The last Queen who answered, and her epoch.

function member({ name, role, mark, tone, note, kind }) {
  return element(
    "li",
    { class: kind, "data-tone": tone },
    element("span", { class: "mark", "aria-hidden": "true" }, mark),
    element("div", {}, element("b", {}, name), element("p", { class: "muted small" }, role)),
    badge(tone, note),
  );
}

function throne({ queen }) {
  if (state.isLive) return { name: queen, role: "Queen", tone: "good", note: "Leading", kind: "queen" };
  const [name, role] = queen ? [queen, "Queen"] : ["No Queen", reign ? `It was ${reign.queen}` : "Nobody leads"];
  return { name, role, mark: "?", tone: "bad", note: queen ? "Silent" : "Vacant", kind: "vacant" };
}

function roster(status) {
  const { queen, backups, in_sync: inSync, potential_backups: potential, voters } = status;
  // "member-down: no heartbeat from amber, birch"
  const down = alarms().find(({ code }) => code === "member-down")?.text.split(/,? /).slice(3) ?? [];
  const placed = new Set([queen ?? reign?.queen, ...backups, ...potential]);
  const others = [...new Set([...voters, ...down])].filter((name) => !placed.has(name));
  const backup = (name, index) => ({
    name,
    role: index ? "Backup" : "Backup, next in line",
    mark: String(index + 1),
    ...(inSync.includes(name) ? { tone: "good", note: "In sync" } : { tone: "plain", note: "Following" }),
  });
  const aside = (role, note) => (name) => ({ name, role, mark: "·", tone: "plain", note });
  const rest = [
    ...backups.map(backup),
    ...potential.map(aside("PotentialBackup", "Standing by")),
    ...others.map((name) => aside(voters.includes(name) ? "Voter" : "Member", "Voting")(name)),
  ];
  return [throne(status), ...rest.map((each) => (down.includes(each.name) ? { ...each, ...DOWN } : each))];
}

function noteSuccession({ queen, epoch }) {
  if (!state.isLive) return;
  if (reign && reign.queen !== queen) {
    const text = `${queen} took over from ${reign.queen}.`;
    const time = element("span", { class: "muted" }, `${new Date().toLocaleTimeString()}, epoch ${epoch}`);
    $("history").prepend(element("li", {}, element("b", {}, text), time));
    $("history").children[MAX_HISTORY]?.remove();
    toast(text);
  }
  reign = { queen, epoch };
}

function alarm({ code, text }) {
  const detail = element("span", { class: "small" }, capitalized(text));
  return element("li", {}, element("b", { class: "error" }, code), detail);
}

function facts(status) {
  const yesOrNo = (value) => (value ? "Yes" : "No");
  return [
    ["Trading", yesOrNo(status.trading)],
    ["Can fail over", yesOrNo(status.can_fail_over)],
    ["Epoch", String(status.epoch)],
    ["Level", String(status.level)],
  ];
}

onChange(() => {
  const { status, session } = state;
  if (status) noteSuccession(status);
  setChildren($("roster"), status ? roster(status).map(member) : []);
  setFacts($("group-facts"), status ? facts(status) : [["Queen", "Not known yet"]]);
  setChildren($("alarms"), alarms().map(alarm));
  for (const id of ["alarms", "history"]) $(id).parentElement.hidden = !$(id).children.length;
  setText($("alarm-count"), alarms().length ? String(alarms().length) : "");
  setText($("device"), session ? `Signed in as ${session.credential}` : "");
  setText($("halt"), halt() ? "Resume trading" : "Halt trading");
  $("halt").className = halt() ? "" : "danger";
  $("halt").hidden = !session?.may_halt;
  $("halt").disabled = state.link !== "online";
});

const HALT = {
  title: "Halt trading?",
  text: "All new advice is denied, from every advisor, until trading is resumed.",
  option: "Also cancel every open order",
  yes: "Halt",
};
const RESUME = { title: "Resume trading?", text: "Every advisor can place orders again.", yes: "Resume" };

$("halt").onclick = async () => {
  const isHalting = !halt();
  const choice = await ask(isHalting ? HALT : RESUME);
  if (!choice) return;
  if (state.link !== "online") return toast("Offline. Nothing was sent.");
  const answer = await (isHalting ? call("/api/halt", { cancel_all: choice.isTicked }) : call("/api/resume", {}));
  if (answer.status === 200) toast(isHalting ? "Trading is halted." : "Trading is resumed.");
  else if (isRefusal(answer)) toast(`Refused: ${answer.data.error}.`);
  else toast("No answer. It may yet take effect: watch the status.");
};
