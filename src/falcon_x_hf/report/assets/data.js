"use strict";
// The report's data, and how elements are made.
// Users' text reaches the page only through textContent, or through `plain` where Plotly draws it.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const plain = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const narrow = matchMedia("screen and (max-width: 860px)");

function add(parent, tag, text = "", properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }, properties));
}
