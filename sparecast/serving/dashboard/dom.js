// Makes elements. Text only ever becomes a text node, so nothing that a user sends is taken as markup.
const $ = (id) => document.getElementById(id);

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child != null && child !== false));
  return node;
}

// Leaves the page alone if nothing has changed, so that a refresh does not clear a selection.
function fill(node, ...children) {
  const fresh = element("div", {}, ...children);
  if (fresh.innerHTML !== node.innerHTML) node.replaceChildren(...fresh.childNodes);
}

// With no text, the node is hidden.
function say(node, text) {
  node.hidden = !text;
  fill(node, text || "");
}

const badge = (status) => element("span", { class: "badge", "data-status": status }, statusName(status));
const statusName = (status) => (status === "ok" ? "OK" : status[0].toUpperCase() + status.slice(1));
const small = (text) => Boolean(text) && element("small", {}, text);
const figure = (name, ...value) => element("div", {}, element("dt", {}, name), element("dd", {}, ...value));
const bullets = (texts) => texts.map((text) => element("li", {}, text));

// Each column is a title and a class.
function table(columns, rows) {
  const attributes = columns.map(([title, kind = ""]) => ({ class: kind, "data-label": title }));
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell, at) => element(tag, attributes[at], cell)));
  const head = element("thead", {}, row("th", columns.map(([title]) => title)));
  return element("table", {}, head, element("tbody", {}, ...rows.map((cells) => row("td", cells))));
}
