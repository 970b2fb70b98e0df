// What the page says: errors, questions and their answers, warnings and notes.
import { add, byId, isSame, valueText } from "./dom.js";
import { reveal } from "./form.js";
import { controls } from "./server.js";

/** Adds a message in which the name of each control, in curly quotes, leads to that control. */
function addMessage(parent, tag, message, className = "") {
  const element = add(parent, tag, "", { className });
  for (const part of message.split(/(“[^”]*”)/)) {
    const control = controls.find(({ label }) => part === `“${label}”` || part.startsWith(`“${label}: `));
    if (control) add(element, "button", part, { className: "link", onclick: () => reveal(control) });
    else element.append(part);
  }
}

export function showRemarks(list, { warnings = [], notes = [] }) {
  list.replaceChildren();
  for (const line of new Set(warnings)) addMessage(list, "li", line, "warning");
  for (const line of notes) addMessage(list, "li", line);
}

export function hideProblem() {
  byId("problem").hidden = true;
  byId("problem").replaceChildren();
}

function showQuestion(box, { question, option, readings }, answered) {
  const control = controls.find((control) => control.option === option && control.kind !== "flag");
  if (control?.question) add(box, "h3", control.question);
  addMessage(box, "p", question);
  const buttons = add(box, "div", "", { className: "readings" });
  for (const { value, meaning } of readings) {
    const choice = control?.choices.find(([choice]) => isSame(choice, value))?.[1];
    // A list of codes or a yes would say nothing, so the meaning then stands alone.
    const title = choice ?? (typeof value === "string" || control?.kind === "role" ? valueText(value) : "");
    const label = title && control ? `${control.label}: ${title}` : meaning;
    const button = add(buttons, "button", "", { type: "button", onclick: () => answered(option, value, label) });
    add(button, "b", title);
    add(button, "span", meaning, { className: title ? "hint" : "" });
  }
}

/** Shows an error or a question after the element `anchor`, and scrolls to it. `answered` gets the answer. */
export function showProblem(anchor, problem, answered) {
  const box = byId("problem");
  box.replaceChildren();
  box.className = problem.readings ? "question" : "error";
  if (problem.readings) showQuestion(box, problem, answered);
  else addMessage(box, "p", problem.error);
  anchor.after(box);
  box.hidden = false;
  box.scrollIntoView({ block: box.offsetHeight > innerHeight ? "start" : "nearest" });
}

export function showAnswers(answers, takeBack) {
  byId("answers").replaceChildren();
  for (const answer of answers) {
    const item = add(byId("answers"), "li");
    add(item, "span", answer.label);
    add(item, "button", "Take back", { type: "button", onclick: () => takeBack(answer) });
  }
}
