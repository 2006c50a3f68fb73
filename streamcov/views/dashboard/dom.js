// Changes the page in place, so that a press, the focus and a selection outlive each refresh.
// Users' text reaches the page only through textContent.

export const element = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Gives a holder new children, unless `content` is as it was.
export function replace(holder, content, children) {
  const key = JSON.stringify(content);
  if (holder.shows === key) return;
  const focused = [...holder.children].indexOf(document.activeElement);
  Object.assign(holder, { shows: key }).replaceChildren(...children());
  if (focused >= 0) (holder.children[focused] ?? holder.lastChild)?.focus({ preventScroll: true });
}

// Keeps one child for each item, in their order.
export function sync(holder, items, keyOf, create, update) {
  const old = new Map([...holder.children].map((child) => [child.key, child]));
  const keys = items.map(keyOf);
  for (const [key, child] of old) if (!keys.includes(key)) child.remove();
  items.forEach((item, i) => {
    const child = old.get(keys[i]) ?? Object.assign(create(item), { key: keys[i] });
    if (holder.children[i] !== child) holder.insertBefore(child, holder.children[i] ?? null);
    update?.(child, item);
  });
}

export const ask = (path, options) =>
  fetch(path, { signal: AbortSignal.timeout(20_000), ...options }).then((response) => response.json()).catch(() => null);
