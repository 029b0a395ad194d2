// Builds and updates elements. A string only ever becomes a text node or an attribute, so names stay text.

const SVG = "http://www.w3.org/2000/svg";

/** An HTML element. An attribute `onclick` is a listener; false, null and undefined are left out. */
export function html(tag, attributes, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/** The same for SVG. */
export function svg(tag, attributes, ...children) {
  return build(document.createElementNS(SVG, tag), attributes, children);
}

/**
 * Make `parent` hold `children`, changing only what differs, so that focus, selections and a click in progress
 * survive an update. Siblings are matched by `data-key`, or else by order. Listeners are not carried over.
 */
export function fill(parent, ...children) {
  patch(parent, nodes(children));
}

/** A message in place of something that cannot be shown. */
export function empty(...words) {
  return html("p", { class: "empty" }, ...words);
}

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of nodes(children)) element.append(child);
  return element;
}

function present(value) {
  return value !== false && value !== null && value !== undefined;
}

function nodes(children) {
  const shown = children.flat(Infinity).filter(present);
  return shown.map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

function patch(parent, wanted) {
  const held = identify([...parent.childNodes]);
  const next = identify(wanted);
  for (const [identity, node] of held) if (!next.has(identity)) node.remove();
  let cursor = parent.firstChild;
  for (const [identity, fresh] of next) {
    const node = held.get(identity) ?? fresh;
    if (node !== fresh) copy(fresh, node);
    if (node === cursor) cursor = cursor.nextSibling;
    else place(parent, node, cursor);
  }
}

function identify(siblings) {
  const seen = new Map();
  return new Map(
    siblings.map((node) => {
      const name = `${node.nodeName} ${node.dataset?.key ?? ""}`;
      seen.set(name, (seen.get(name) ?? 0) + 1);
      return [`${seen.get(name)} ${name}`, node];
    }),
  );
}

function place(parent, node, before) {
  const focused = node.contains(document.activeElement) && document.activeElement;
  parent.insertBefore(node, before);
  if (focused) focused.focus({ preventScroll: true });
}

function copy(fresh, node) {
  if (node.isEqualNode(fresh)) return;
  if (node.nodeType === Node.TEXT_NODE) {
    node.data = fresh.data;
    return;
  }
  if (node.nodeName === "DETAILS") fresh.open = node.open; // the user's choice
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  patch(node, [...fresh.childNodes]);
}
