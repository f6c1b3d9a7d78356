// Making and updating elements. Users' text enters the page only as text nodes and attribute values.

const SVG_TAGS = new Set(["svg", "line", "circle", "path", "text", "title"]);
const HANDLERS = ["onclick", "onchange"];

export const byId = (id) => document.getElementById(id);
export const redraw = () => dispatchEvent(new Event("redraw"));
const isShown = (child) => child !== null && child !== undefined && child !== false && child !== "";

// el("a.row", { href }, ...children). The attributes are optional, and empty children are skipped.
export function el(tagAndClasses, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const made = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  if (classes.length) made.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(made.style, value);
    else if (HANDLERS.includes(name)) made[name] = value;
    else if (isShown(value)) made.setAttribute(name, value);
  }
  made.append(...children.flat(Infinity).filter(isShown));
  return made;
}

// Gives `parent` these children, but keeps the nodes that it has. So a live update does not take away
// the reader's focus, selection or scroll position. A `data-key` says which rows are the same.
export function show(parent, ...children) {
  const wanted = children.flat(Infinity).filter(isShown).map((child) => (child instanceof Node ? child : new Text(child)));
  const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;
  const spare = new Map();
  for (const node of [...parent.childNodes].reverse()) addTo(spare, keyOf(node), node);
  const nodes = wanted.map((node) => {
    const old = node.nodeName === "CANVAS" ? undefined : spare.get(keyOf(node))?.pop();
    return old ? updated(old, node) : node;
  });
  for (const unused of spare.values()) unused.forEach((node) => node.remove());
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function updated(old, fresh) {
  if (old instanceof Text) return old.data === fresh.data ? old : Object.assign(old, { data: fresh.data });
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value; // the content security policy forbids the attribute
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  show(old, [...fresh.childNodes]);
  return old;
}

export function addTo(lists, key, value) {
  if (lists.has(key)) lists.get(key).push(value);
  else lists.set(key, [value]);
}

// A function that works again only when one of its arguments is another object or value.
export function remembering(work) {
  let last = null, result;
  return (...given) => {
    if (!last?.every((each, place) => each === given[place])) [last, result] = [given, work(...given)];
    return result;
  };
}
