// The results of the two actions, "forecast" and "backtest". A report runs in a sandbox.
import { add, byId } from "./dom.js";
import { showRemarks } from "./messages.js";

const ACTIONS = ["forecast", "backtest"];
const TITLES = { forecast: "Your forecast", backtest: "Can you trust it?" };
const OUTDATED = {
  forecast: "Out of date: you have changed something since this forecast.",
  backtest: "Out of date: you have changed something since this check.",
};

function addDownloads(parent, action, { table, report }) {
  const row = add(parent, "div", "", { className: "row downloads" });
  const files = [["Download the table", `${action}.csv`, table]];
  // Without this mark, Excel misreads the letters that are not English.
  if (/[^\0-~]/.test(table)) files.push(["Download it for Excel", `${action}-excel.csv`, `\ufeff${table}`]);
  if (report) files.push(["Download the report", `${action}.html`, report]);
  for (const [label, download, text] of files) {
    const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    add(row, "a", label, { className: "button", download, href });
  }
}

function addReport(parent, report) {
  add(parent, "iframe", "", { title: "The report", sandbox: "allow-scripts allow-downloads", srcdoc: report });
}

function addForecast(section, answer) {
  showRemarks(add(section, "ul", "", { className: "remarks" }), answer);
  addDownloads(section, "forecast", answer);
  if (answer.report) addReport(section, answer.report);
}

function addBacktest(section, answer) {
  add(section, "h3", answer.headline);
  for (const sentence of answer.sentences) add(section, "p", sentence);
  showRemarks(add(section, "ul", "", { className: "remarks" }), answer);
  const details = add(section, "details");
  add(details, "summary", "See each test");
  addDownloads(details, "backtest", answer);
  details.addEventListener("toggle", () => addReport(details, answer.report), { once: true }); // a chart needs its width
}

function clearResult(action) {
  const section = byId(action);
  for (const link of section.querySelectorAll("a")) URL.revokeObjectURL(link.href);
  section.replaceChildren();
  section.hidden = true;
}

export function clearResults() {
  ACTIONS.forEach(clearResult);
}

/** Shows an `answer` that was asked for under the given `fingerprint`. `again` repeats the action. */
export function showResult(action, answer, fingerprint, again) {
  clearResult(action);
  const section = byId(action);
  section.hidden = false;
  section.dataset.fingerprint = fingerprint;
  add(section, "h2", TITLES[action]);
  const outdated = add(section, "p", `${OUTDATED[action]} `, { className: "outdated", hidden: true });
  add(outdated, "button", "Update", { type: "button", onclick: again });
  if (action === "backtest") addBacktest(section, answer);
  else addForecast(section, answer);
}

/** Marks each result that was asked for under another fingerprint, and hides its downloads. */
export function markOutdated(fingerprint) {
  for (const section of ACTIONS.map(byId).filter((section) => !section.hidden)) {
    const isStale = section.dataset.fingerprint !== fingerprint;
    section.classList.toggle("stale", isStale);
    section.querySelector(".outdated").hidden = !isStale;
  }
}
