// The fields of the options, drawn from the server's list of controls (controls.py).
import { add, byId, isSame, valueText } from "./dom.js";
import { controls } from "./server.js";

const fields = new Map(); // from each control to its input

/** A kind of input whose text is the value. `parse` gets text that is not empty. */
const typed = (type, parse) => ({
  make: (parent) => add(parent, "input", "", { type, step: "any" }),
  read: (input) => (input.value.trim() ? parse(input.value) : null),
  write(input, value) {
    if (input !== document.activeElement) input.value = value === false ? "" : valueText(value);
  },
});

function words(text) {
  const found = text.split(",").map((word) => word.trim()).filter(Boolean);
  return found.length ? found : null;
}

// For each kind of control: how to make its input, read the option's value from it, and write one to it.
export const KINDS = {
  text: typed("text", String),
  date: typed("date", String),
  number: typed("number", Number),
  list: typed("text", words),
  flag: {
    make: (parent) => parent.insertBefore(add(parent, "input", "", { type: "checkbox" }), parent.firstChild),
    read: (input, control) => (input.checked ? control.value : null),
    write(input, value, control) {
      input.checked = isSame(value, control.value);
    },
  },
  choice: {
    make: (parent) => add(parent, "select"),
    read: (input) => JSON.parse(input.value),
    write(input, value, { choices }) {
      // An answer to a question may be none of the usual choices.
      const all = choices.some(([choice]) => isSame(choice, value)) ? choices : [...choices, [value, valueText(value)]];
      if (input.length !== all.length || all !== choices) {
        input.replaceChildren(...all.map(([choice, label]) => new Option(label, JSON.stringify(choice))));
      }
      input.value = JSON.stringify(value);
    },
  },
};

/** Makes the fields. `changed` gets a control and its new value, and `settled` the control once typing is done. */
export function buildForm(changed, settled) {
  for (const control of controls) {
    const kind = KINDS[control.kind];
    if (!kind) continue;
    const label = add(byId(`${control.section}-fields`), "label", control.label);
    const input = kind.make(label);
    add(label, "span", control.hint, { className: "hint" });
    input.name = control.option;
    input.oninput = () => changed(control, kind.read(input, control));
    input.onchange = () => {
      changed(control, kind.read(input, control));
      settled(control);
    };
    fields.set(control, input);
  }
}

export function showForm(session) {
  const { shown, preview } = session;
  for (const [control, input] of fields) {
    KINDS[control.kind].write(input, shown[control.option] ?? null, control);
    input.parentElement.hidden = !session.applies(control);
    if (control.option === "prediction_length") {
      input.placeholder = preview?.horizon ?? "";
      input.nextElementSibling.textContent = preview && preview.stepNoun !== "step" ? `One step is one ${preview.stepNoun}.` : "";
    }
  }
}

/** Brings a control into view, also out of a folded section. */
export function reveal(control) {
  const input = fields.get(control) ?? byId("columns").querySelector("select");
  if (!input) return;
  input.closest("details")?.setAttribute("open", "");
  input.scrollIntoView({ block: "center" });
  input.focus();
}
