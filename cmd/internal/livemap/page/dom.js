// @ts-check
// Names enter the page only as text nodes and attribute values, so that none can become markup.

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string) => HTMLInputElement} */
export const input = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @typedef {Record<string, string | number>} Attributes */

/** @type {(element: Element, attributes: Attributes, children: (Node | string)[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes: Attributes, ...children: (Node | string)[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: (Node | string)[]) => Element} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Leaves alone what has not changed, so that the user can select and copy it.
 * @type {(id: string, children: Element[]) => void}
 */
export function show(id, children) {
  const parent = byId(id);
  if (parent.children.length !== children.length) return parent.replaceChildren(...children);
  children.forEach((child, i) => {
    if (!parent.children[i].isEqualNode(child)) parent.children[i].replaceWith(child);
  });
}
