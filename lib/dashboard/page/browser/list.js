/** @import { Pipeline } from './model.js' */
/** @import { Row } from './row.js' */
import { WINDOW_SECONDS } from '../../protocol.js';
import { arrange, byId, setAttribute, setText } from './dom.js';
import { counted } from './format.js';
import { model, worstFirst } from './model.js';
import { createRow } from './row.js';
import { select, selected } from './selection.js';

const list = byId('pipelines');
const filter = byId('filter', HTMLInputElement);
/** @type {Map<string, Row>} */
const rows = new Map();
let pointedAt = false;

const screen = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    const name = target.getAttribute('data-name') ?? '';
    const [row, pipeline] = [rows.get(name), model.pipelines.get(name)];
    if (row?.element !== target || !pipeline) continue;
    row.onScreen = isIntersecting;
    row.update(pipeline);
  }
});

/** @param {string} name */
function rowOf(name) {
  let row = rows.get(name);
  if (!row) {
    rows.set(name, (row = createRow(name)));
    row.button.addEventListener('click', () => select(name));
    screen.observe(row.element);
  }
  return row;
}

/** @param {Pipeline} pipeline */
function matches({ status, health }) {
  const text = `${status.name} ${status.kinds.join(' ')} ${health.label}`.toLowerCase();
  return filter.value
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}

/** @param {boolean} asked The user changed the filter, so rows may move under the pointer. */
export function showList(asked = false) {
  for (const [name, { element }] of rows) {
    if (model.pipelines.has(name)) continue;
    screen.unobserve(element);
    element.remove();
    rows.delete(name);
  }

  const wanted = [];
  for (const pipeline of worstFirst()) {
    const row = rowOf(pipeline.status.name);
    const shown = matches(pipeline) || row.button === document.activeElement;
    if (shown) wanted.push(row.element);
    if (shown || row.element.isConnected) row.update(pipeline);
    setAttribute(row.button, 'aria-current', String(pipeline.status.name === selected()));
  }

  const held = pointedAt && !asked && list.children.length > 0;
  if (!held) arrange(list, wanted);
  byId('held').hidden = !held || wanted.every((element, at) => list.children[at] === element);
  const total = counted(rows.size, 'pipeline');
  const count = filter.value ? `${wanted.length} of ${total}` : total;
  setText(byId('count'), `${count} · last ${WINDOW_SECONDS} s`);
  setTabStop();
}

/** The list is one stop for Tab, however long it is. The arrow keys move within it. */
function setTabStop() {
  const stop =
    list.querySelector(':focus') ??
    list.querySelector('[aria-current=true]') ??
    list.querySelector('button');
  for (const { button } of rows.values()) {
    setAttribute(button, 'tabindex', button === stop ? '0' : '-1');
  }
}

/** @param {string} name */
export function focusRow(name) {
  rows.get(name)?.button.focus();
}

/** @param {KeyboardEvent} event */
function moveFocus(event) {
  const current = document.activeElement?.closest('li');
  const targets = current
    ? {
        ArrowDown: current.nextElementSibling,
        ArrowUp: current.previousElementSibling,
        Home: list.firstElementChild,
        End: list.lastElementChild,
      }
    : { ArrowDown: list.firstElementChild };
  const target = new Map(Object.entries(targets)).get(event.key);
  if (!target) return;
  event.preventDefault();
  target.querySelector('button')?.focus();
}

list.addEventListener('keydown', moveFocus);
list.addEventListener('focusin', setTabStop);
list.addEventListener('pointerenter', () => (pointedAt = true));
list.addEventListener('pointerleave', () => (pointedAt = false));
filter.addEventListener('keydown', moveFocus);
filter.addEventListener('input', () => showList(true));
document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.ctrlKey || event.metaKey) return;
  if (document.activeElement?.closest('input, dialog')) return;
  event.preventDefault();
  filter.focus();
});
