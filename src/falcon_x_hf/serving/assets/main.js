// The page's flow: a file is read after each change to how it is read, and forecast or backtested on request.
import { byId } from "./dom.js";
import { connectFiles, showFiles } from "./files.js";
import { buildForm, showForm } from "./form.js";
import { hideProblem, showAnswers, showProblem } from "./messages.js";
import { showColumns, showPreview } from "./preview.js";
import { clearResults, markOutdated, showResult } from "./results.js";
import { mostBytes, send } from "./server.js";
import { Session } from "./session.js";
import { showTargetFields } from "./targets.js";

const WAITING = { forecast: "Forecasting…", backtest: "Forecasting your past, to compare it with what happened…" };
let session;

/** Shows the user's choices, and marks the results that they have made out of date. */
function showChoices() {
  showFiles(session);
  showAnswers(session.answers, takeBack);
  showForm(session);
  showTargetFields(session, showChoices);
  markOutdated(session.fingerprint);
}

/** The server's answer to an action, or an error that the page can tell by itself. */
function ask(action, signal) {
  if (session.file.size + (session.plan?.size ?? 0) > mostBytes) {
    return { error: `The page takes up to ${Math.round(mostBytes / 1e6)} MB at once. Zip the file, or give it fewer rows.` };
  }
  if (session.settings.target?.length === 0) return { error: "Set at least one column to “To forecast”." };
  return send(action, session, session.options, signal);
}

async function readFile() {
  const signal = session.restart("read");
  session.isPreviewCurrent = false;
  hideProblem();
  showChoices();
  byId("reading-status").textContent = "Reading the file…";
  const answer = await ask("columns", signal);
  if (signal.aborted) return;
  byId("reading-status").textContent = "";
  session.columns = answer.columns ?? session.columns;
  session.isPreviewCurrent = !answer.error;
  if (!answer.error) session.preview = answer;
  byId("read").hidden = false;
  byId("ask").hidden = !session.preview && !session.plan;
  showColumns(session, moveColumn);
  showPreview(answer.error ? null : answer);
  showChoices();
  const { resume } = session;
  if (answer.error) showProblem(byId("reading-status"), answer, takeAnswer);
  else if (resume) run(resume);
}

async function run(action) {
  const signal = session.restart("run");
  const { fingerprint } = session;
  session.resume = null;
  hideProblem();
  byId("running-status").textContent = WAITING[action];
  const answer = await ask(action, signal);
  if (signal.aborted) return;
  byId("running-status").textContent = "";
  const isCurrent = fingerprint === session.fingerprint;
  if (answer.error) {
    const resumed = (...given) => {
      session.resume = action;
      takeAnswer(...given);
    };
    showProblem(byId("actions"), answer, resumed);
    return;
  }
  const known = session.preview?.notes ?? [];
  const notes = answer.notes.filter((line) => !known.includes(line));
  showResult(action, { ...answer, notes }, fingerprint, () => run(action));
  markOutdated(session.fingerprint);
  if (isCurrent) byId(action).scrollIntoView(); // someone who is changing the form keeps their place
}

function takeAnswer(option, value, label) {
  session.answer(option, value, label);
  readFile();
}

function takeBack(answer) {
  session.takeBack(answer);
  readFile();
}

function moveColumn(name, role) {
  session.setRole(name, role);
  readFile();
}

function changePlan(plan) {
  session.setPlan(plan);
  readFile();
}

function startAfresh(file) {
  document.activeElement.blur(); // what is being typed must go to the old session, and then out of the field
  session?.close();
  session = new Session(file);
  byId("running-status").textContent = "";
  byId("read").hidden = true;
  byId("ask").hidden = true;
  for (const details of document.querySelectorAll("details")) details.open = false;
  clearResults();
  showPreview(null);
  readFile();
}

function changeOption({ option }, value) {
  session.set(option, value);
  showChoices();
}

function settleOption({ section }) {
  if (section === "reading") readFile();
}

buildForm(changeOption, settleOption);
connectFiles({ file: startAfresh, plan: changePlan }, (error) => showProblem(byId("reading-status"), { error }));
byId("remove-plan").onclick = () => changePlan(null);
byId("run-forecast").onclick = () => run("forecast");
byId("run-backtest").onclick = () => run("backtest");
