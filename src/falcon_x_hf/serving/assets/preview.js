// What was read from the file: its columns with their roles, its dates, and a picture of its first series.
import { add, byId } from "./dom.js";
import { showRemarks } from "./messages.js";
import { ROLES } from "./session.js";

const SVG = "http://www.w3.org/2000/svg";

function short(value) {
  const rounding = Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
  return value.toLocaleString("en-US", rounding);
}

/** Shows a row for each column. `moved` gets a column's name and its new role, if it has one. */
export function showColumns(session, moved) {
  const body = byId("columns").tBodies[0];
  const focused = body.contains(document.activeElement) ? document.activeElement.ariaLabel : null;
  body.replaceChildren();
  byId("columns").hidden = !session.columns.length;
  for (const { name, examples } of session.columns) {
    const row = add(body, "tr");
    add(add(row, "td", name), "span", examples.join(", "), { className: "hint" });
    const select = add(add(row, "td"), "select", "", { ariaLabel: `Use of ${name}` });
    for (const { option, label } of ROLES) select.add(new Option(label, option));
    select.add(new Option(session.preview ? "Not used" : "Not chosen", ""));
    select.value = session.roleOf(name) ?? "";
    select.onchange = () => moved(name, select.value || undefined);
    if (select.ariaLabel === focused) select.focus({ preventScroll: true });
  }
}

/** The outline of a line in a box of 100 by 100. A missing value breaks it, and a lone one is a dot. */
function outline(values, low, high) {
  const points = values.map((value, at) => {
    if (value === null) return "";
    const x = (100 * at) / Math.max(values.length - 1, 1);
    const y = high > low ? (100 * (high - value)) / (high - low) : 50;
    return (values[at - 1] ?? null) === null ? `M${x} ${y}h0` : `L${x} ${y}`;
  });
  return points.join("");
}

function addLine(parent, { name, first, last, values }) {
  const known = values.filter((value) => value !== null);
  const low = Math.min(...known);
  const high = Math.max(...known);
  const figure = add(parent, "figure");
  const range = known.length ? `lowest ${short(low)}, highest ${short(high)}` : "no values";
  add(add(figure, "figcaption", name), "span", range, { className: "hint" });
  const picture = figure.appendChild(document.createElementNS(SVG, "svg"));
  picture.setAttribute("viewBox", "-1 -6 102 112");
  picture.setAttribute("preserveAspectRatio", "none");
  picture.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", outline(values, low, high));
  const ends = add(figure, "div", "", { className: "ends hint" });
  add(ends, "span", first);
  add(ends, "span", last);
}

/** Shows the server's `preview`, or clears the last one if there is none. */
export function showPreview(preview) {
  const { found = "", lines = [], lineCount = 0 } = preview ?? {};
  byId("found").textContent = found;
  byId("lines").replaceChildren();
  for (const line of lines) addLine(byId("lines"), line);
  if (lineCount > lines.length) {
    add(byId("lines"), "p", `The first ${lines.length} of ${short(lineCount)} lines.`, { className: "hint" });
  }
  showRemarks(byId("read-remarks"), preview ?? {});
}
