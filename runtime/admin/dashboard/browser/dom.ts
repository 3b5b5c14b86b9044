/// <reference lib="dom" />
/**
 * Describes elements, and brings the page in line with such a description. Nodes are changed in place, so that focus,
 * selection and scrolling outlast a redraw. A string only ever becomes text.
 */

/** `key` tells the items of a list apart. A function is a handler, under a name such as `onclick`. */
export type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>;

export interface Tag {
  name: string;
  attributes: Attributes;
  children: Child[];
}

/** An element is left to whoever made it. */
export type Child = Tag | Element | string | false | null | undefined | Child[];
type Item = Tag | Element | string;

const SVG_NAMES = ["svg", "path"];
const drawn = new WeakMap<Node, { key: string; attributes: Attributes }>();

/** `h("p.note.small", …)` is a paragraph of two classes. */
export function h(selector: string, attributes: Attributes = {}, ...children: Child[]): Tag {
  const [name, ...classes] = selector.split(".");
  return { name, attributes: { ...attributes, class: classes.join(" ") || undefined }, children };
}

/** Without a key of its own an item is known by its place, which absent siblings do not shift. */
function keyed(child: Child, list = "", index = 0): [key: string, item: Item][] {
  const place = `${list}/${index}`;
  if (Array.isArray(child)) return child.flatMap((each, at) => keyed(each, place, at));
  if (!child) return [];
  if (typeof child === "string" || child instanceof Element) return [[place, child]];
  const { key } = child.attributes;
  return [[`${key === undefined ? place : `${list}=${key}`} ${child.name}`, child]];
}

function create(item: Item): Node {
  if (typeof item === "string") return new Text(item);
  if (item instanceof Element) return item;
  if (SVG_NAMES.includes(item.name)) return document.createElementNS("http://www.w3.org/2000/svg", item.name);
  return document.createElement(item.name);
}

function setAttributes(element: Element, before: Attributes, after: Attributes): void {
  for (const name of Object.keys({ ...before, ...after })) {
    const value = after[name];
    // The user may have changed a property since it was drawn.
    const isProperty = name.startsWith("on") || (element.matches("input, select") && /^(value|checked)$/.test(name));
    if (name === "key" || value === (isProperty ? Reflect.get(element, name) : before[name])) continue;
    if (isProperty) Reflect.set(element, name, value);
    else if (value === undefined || (value === false && !name.startsWith("aria-"))) element.removeAttribute(name);
    else element.setAttribute(name, String(value));
  }
}

/** Moving an element would take its focus away, so the others are moved around it. */
function arrange(parent: Element, nodes: Node[]): void {
  const wanted = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!wanted.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** Text and table rows within `held` stay as they are. */
export function render(parent: Element, content: Child, held?: Range): void {
  const present = [...parent.childNodes];
  const byKey = new Map(present.map((node) => [drawn.get(node)?.key, node]));
  const nodes = keyed(content).map(([key, item]) => {
    const node = item instanceof Element ? item : byKey.get(key) ?? create(item);
    byKey.delete(key);
    const isTag = typeof item !== "string" && !(item instanceof Element);
    if (isTag && node instanceof Element) {
      render(node, item.children, held);
      setAttributes(node, drawn.get(node)?.attributes ?? {}, item.attributes);
    } else if (typeof item === "string" && node.nodeValue !== item && !held?.intersectsNode(node)) {
      node.nodeValue = item;
    }
    drawn.set(node, { key, attributes: isTag ? item.attributes : {} });
    return node;
  });
  const wouldMoveHeld = parent instanceof HTMLTableSectionElement &&
    present.some((row, index) => nodes[index] !== row && held?.intersectsNode(row));
  if (!wouldMoveHeld) arrange(parent, nodes);
}

export function selectedRange(): Range | undefined {
  const selection = getSelection();
  return selection && !selection.isCollapsed ? selection.getRangeAt(0) : undefined;
}

/** A handler for `oninput`. */
export function withValue(use: (value: string) => void): (event: Event) => void {
  return ({ target }) => use((target as HTMLInputElement).value);
}

/** A handler for `onsubmit`. */
export function submitting(work: () => unknown): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    work();
  };
}
