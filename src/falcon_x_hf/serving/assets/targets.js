// The options that can differ from one target to the next, such as a sum of revenue beside a closing cash balance.
import { add, byId } from "./dom.js";
import { KINDS } from "./form.js";
import { controls } from "./server.js";

const MOST_TARGETS = 12; // a wide table's columns are alike, and one choice serves them all
let drawn = { session: null, layout: "" };

/** Shows a field for each target of each such option. `changed` is called once the session has a new value. */
export function showTargetFields(session, changed) {
  const { targets } = session;
  const shown = controls.filter((control) => session.goesByTarget(control) && targets.length <= MOST_TARGETS);
  const layout = JSON.stringify([targets, shown.map(({ option }) => option)]);
  if (drawn.session === session && drawn.layout === layout) return; // redrawing would take the focus away
  drawn = { session, layout };
  byId("target-fields").replaceChildren();
  for (const target of targets) {
    for (const control of shown) addField(session, control, target, changed);
  }
}

function addField(session, control, target, changed) {
  const kind = KINDS[control.kind];
  const input = kind.make(add(byId("target-fields"), "label", `${target}: ${control.label.toLowerCase()}`));
  const choices = [[null, "As above"], ...control.choices.filter(([value]) => value !== null)];
  const values = session.byTarget(control.option);
  input.ariaLabel = `${control.label} for ${target}`;
  input.placeholder = "As above";
  kind.write(input, values.get(target) ?? null, { choices });
  input.oninput = input.onchange = () => {
    values.set(target, kind.read(input, control));
    changed();
  };
}
