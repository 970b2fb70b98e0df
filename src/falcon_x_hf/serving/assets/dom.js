// Helpers for the page's elements. Users' text reaches the page only through textContent.
export const byId = (id) => document.getElementById(id);

export function add(parent, tag, text = "", properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }, properties));
}

export const isSame = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);

/** An option's value as a field shows it. */
export const valueText = (value) => (Array.isArray(value) ? value.join(", ") : String(value ?? ""));
