// Brings the page up to date in place, so that focus, scrolling, open panels and typing survive.

/** Make the children of `root` those in `html`, which the server wrote and escaped. */
export function morph(root, html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  // The server leaves out the content of each section that the page says it has.
  const kept = new Map();
  for (const part of root.querySelectorAll("[data-digest]")) kept.set(part.dataset.digest, part);
  for (const part of template.content.querySelectorAll("[data-digest]")) {
    const known = kept.get(part.dataset.digest);
    if (known && part.childElementCount === 0) part.append(...known.cloneNode(true).childNodes);
  }
  updateChildren(root, template.content);
}

const isSame = (one, other) => one.nodeName === other.nodeName && one.id === other.id;

function updateChildren(parent, model) {
  const wanted = [...model.childNodes];
  const ids = new Set(wanted.map((node) => node.id));
  for (const child of [...parent.children]) if (child.id && !ids.has(child.id)) child.remove();
  let place = parent.firstChild;
  for (const node of wanted) {
    // An element with an id may have lost some siblings before it.
    let match = place;
    while (node.id && match && !isSame(match, node)) match = match.nextSibling;
    if (match && isSame(match, node)) {
      while (place !== match) {
        place = place.nextSibling;
        place.previousSibling.remove();
      }
      update(match, node);
      place = match.nextSibling;
    } else {
      parent.insertBefore(node, place);
    }
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
}

function update(node, model) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.data !== model.data) node.data = model.data;
    return;
  }
  if (model.dataset.digest) {
    if (model.dataset.digest !== node.dataset.digest) node.replaceChildren(...model.childNodes);
    return updateAttributes(node, model);
  }
  // Where a field is sent as soon as it changes, it shows what the server holds.
  const isSettled = node.form?.matches(".live") && !node.isBeingChosen;
  const [value, checked, picked] = [model.value, model.checked, node.value];
  updateAttributes(node, model);
  updateChildren(node, model);
  // When a list's entries move, the pick follows its entry. If that has gone, so has the pick.
  if (node.matches("select") && node.value !== picked) {
    node.selectedIndex = Math.max([...node.options].findIndex((one) => one.value === picked), 0);
  }
  if (!isSettled || document.body.matches(".changing")) return;
  if (node.matches("[type=checkbox], [type=radio]")) node.checked = checked;
  else if (node.matches("select, input") && node.value !== value) node.value = value;
}

function updateAttributes(node, model) {
  // The user opens and closes a panel. The server opens it once, when it comes to be needed.
  if ("opened" in model.dataset && !("opened" in node.dataset)) node.open = true;
  const isOwn = (name) => name === "open";
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name) && !isOwn(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value && !isOwn(name)) node.setAttribute(name, value);
  }
}
