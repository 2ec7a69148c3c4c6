// The page's script. The server makes all figures and all HTML; this sends what was typed, and puts the answer in place.

const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const CONTROLS = "input[name], input[data-own], select, textarea";
const GONE = "The workbench does not answer. Start it again: your unsaved steps are in its draft.";
const OVERTAKEN = "The spec has changed since you began to type. Applying this text would take that change back.";

let shown = { version: -1, levels: [] }; // The server's last answer to `look`.
let pieces = {}; // The HTML that each element holds.
let looks = 0; // Counts them, so that a late answer is dropped.
let openLooks = 0;
let running = null; // The action that awaits its answer.
let policy = {};
let selected = new Set();
let anchor = null; // Where a range of levels starts.

async function ask(path, body) {
  const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
  try {
    const response = await fetch(`${path}?token=${encodeURIComponent(token)}`, options);
    return response.ok ? await response.json() : { error: await response.text() };
  } catch {
    return { error: GONE };
  }
}

function notify(text, failed = false) {
  byId("notice").textContent = text;
  byId("notice").classList.toggle("failed", failed);
}

// Showing a screen

async function look() {
  const number = ++looks;
  openLooks++;
  const answer = await ask("look", { page: location.hash.slice(1), policy });
  openLooks--;
  if (number !== looks) return;
  if (answer.error) return notify(answer.error, true);
  show(answer);
}

function show(answer) {
  const samePage = answer.page === shown.page;
  const kept = samePage ? whatTheUserDid() : null;
  // Rows are known by their places, so a selection lasts only while those mean the same levels.
  if (!samePage || JSON.stringify(answer.levels) !== JSON.stringify(shown.levels)) {
    selected = new Set();
    anchor = null;
  }
  if (answer.notice !== shown.notice || answer.revision !== shown.revision) notify(answer.notice);
  shown = answer;
  // While a page awaits its figures, the old ones stay, greyed out, and so does the reader's place among them.
  const greyed = samePage && answer.awaited;
  byId("screen").setAttribute("aria-busy", greyed);
  for (const [id, html] of Object.entries(answer.html)) {
    if ((samePage && pieces[id] === html) || (greyed && id === "screen")) continue;
    pieces[id] = html;
    byId(id).innerHTML = html;
  }
  makeSelectable();
  if (kept) restore(kept);
  else begin();
  all("form").forEach(showFieldsOfKind);
  if (answer.refusal) showError(document.querySelector("#tools form"), answer.refusal);
  document.body.dataset.revision = answer.revision;
}

function begin() {
  history.replaceState(null, "", `#${shown.page}`);
  scrollTo(0, 0);
  byId("tools").scrollTop = 0;
  if (document.activeElement === document.body && looks > 1) byId("screen").focus({ preventScroll: true });
}

// What was typed, opened and focused outlasts the replacing of its elements.

function keyOf(element) {
  const { action, position, own } = element.dataset;
  const row = element.closest("[data-row]")?.dataset.row;
  const name = element.id.match(/^(undo|redo)$/)?.[0] ?? `${action} ${position} ${own} ${element.name} ${element.hash}`;
  const summary = element.closest("details")?.firstElementChild.textContent;
  return JSON.stringify([element.tagName, summary, element.form?.dataset.key, row, name]);
}

const valueOf = (control) => (control.type === "checkbox" ? (control.checked ? "true" : "") : control.value);

function isChanged(control) {
  if (control.type === "checkbox") return control.checked !== control.defaultChecked;
  if (control.tagName === "SELECT") return !control.selectedOptions[0].defaultSelected;
  return control.value !== control.defaultValue;
}

function whatTheUserDid() {
  return {
    typed: new Map(all(CONTROLS).filter(isChanged).map((control) => [keyOf(control), valueOf(control)])),
    open: new Map(all("details").map((details) => [keyOf(details), details.open])),
    errors: new Map(all("form").map((form) => [form.dataset.key, form.refusal])),
    spec: document.querySelector("textarea")?.defaultValue,
    focused: document.activeElement,
    focus: keyOf(document.activeElement),
  };
}

function restore({ typed, open, errors, spec, focused, focus }) {
  for (const details of all("details")) details.open = open.get(keyOf(details)) ?? details.open;
  for (const control of all(CONTROLS)) {
    const value = typed.get(keyOf(control));
    if (value === undefined || value === valueOf(control)) continue;
    if (control.type === "checkbox") control.checked = Boolean(value);
    else if (!control.options || [...control.options].some((option) => option.value === value)) control.value = value;
  }
  for (const form of all("form")) {
    if (!form.refusal && errors.get(form.dataset.key)) showError(form, errors.get(form.dataset.key));
  }
  const editor = document.querySelector("textarea");
  if (editor && editor.defaultValue !== spec && isChanged(editor)) showError(editor.form, { error: OVERTAKEN });
  if (focused.isConnected) return;
  const again = all("a, button, summary, input, select, textarea").find((element) => keyOf(element) === focus);
  again?.focus({ preventScroll: true });
  if (typeof focused.selectionStart === "number") again?.setSelectionRange(focused.selectionStart, focused.selectionEnd);
}

function showFieldsOfKind(form) {
  const kind = form.querySelector("select[name=type]")?.value;
  for (const field of all("[data-kinds]", form)) field.hidden = !field.dataset.kinds.split(" ").includes(kind);
}

// Errors

function clearErrors() {
  for (const form of all("form")) form.refusal = null;
  for (const message of all("form .error")) message.remove();
  for (const control of all("[aria-invalid]")) control.removeAttribute("aria-invalid");
}

// Beside the field that it names; or the only one that was changed; or else under the buttons.
function showError(form, refusal) {
  clearErrors();
  form.refusal = refusal;
  const controls = all(".field:not([hidden]) [name]", form);
  const changed = controls.filter(isChanged);
  const control = controls.find(({ name }) => name === refusal.field) ?? (changed.length === 1 ? changed[0] : null);
  const message = Object.assign(document.createElement("p"), { className: "error", textContent: refusal.error });
  message.setAttribute("role", "alert");
  control?.setAttribute("aria-invalid", "true");
  (control ?? form.querySelector(".buttons")).after(message);
  message.scrollIntoView({ block: "nearest" });
}

// Selecting levels

function makeSelectable() {
  if (!shown.levels.length) return;
  // The later blocks of a factor's page have rows of their own.
  const block = document.querySelector("#screen article");
  block.classList.add("selectable");
  for (const row of all("tr[data-row]:not(:has(input))", block)) {
    const box = Object.assign(document.createElement("input"), { type: "checkbox" });
    box.setAttribute("aria-label", `Select ${shown.levels[row.dataset.row]}`);
    row.cells[0].prepend(box);
  }
  showSelection();
}

function rowsOf(element) {
  return Array.from({ length: Number(element.dataset.rows ?? 1) }, (_, step) => Number(element.dataset.row) + step);
}

// A range runs in the order in which the chart or the table shows its levels.
function select(element, extend) {
  const siblings = all("[data-row]", element.parentElement);
  const place = siblings.indexOf(element);
  const start = extend ? siblings.findIndex((each) => rowsOf(each).includes(anchor)) : -1;
  let rows = rowsOf(element);
  if (start >= 0) rows = siblings.slice(Math.min(start, place), Math.max(start, place) + 1).flatMap(rowsOf);
  const removing = start < 0 && rows.every((row) => selected.has(row));
  for (const row of rows) selected[removing ? "delete" : "add"](row);
  anchor = Number(element.dataset.row);
  showSelection();
}

function showSelection() {
  for (const element of all(".selectable [data-row]")) {
    const isSelected = rowsOf(element).some((row) => selected.has(row));
    element.classList.toggle("selected", isSelected);
    for (const box of all("input", element)) box.checked = isSelected;
  }
  const labels = [...selected].sort((a, b) => a - b).map((row) => shown.levels[row]);
  const listed = labels.length > 6 ? [...labels.slice(0, 3), "…", labels.at(-1)] : labels;
  byId("selection").textContent = labels.length
    ? `${labels.length} selected: ${listed.join(", ")}`
    : "Click on the chart or in the table. Shift selects a range.";
}

// Doing something

function requestOf(form) {
  const { cover, subject, over } = form.dataset;
  const sent = all(CONTROLS, form).filter((control) => control.name && !control.closest("[hidden]"));
  const typed = sent.filter((control) => "sendsAll" in form.dataset || isChanged(control));
  return {
    cover,
    subject,
    over,
    rows: [...selected],
    typed: Object.fromEntries(typed.map((control) => [control.name, valueOf(control)])),
    reason: form.querySelector("[data-own=reason]")?.value,
    all_covers: form.querySelector("[data-own=all_covers]")?.checked,
  };
}

async function act(request, form) {
  if (request.action === "cancel") running = null;
  else if (running) return notify("Wait for the change that is being worked out, or cancel it.", true);
  running = request;
  clearErrors();
  notify("");
  const answer = await ask("act", { revision: shown.revision, ...request });
  if (running !== request) return;
  running = null;
  // The form may have been replaced meanwhile.
  const present = form && all("form").find(({ dataset }) => dataset.key === form.dataset.key);
  if (!answer.error && !answer.cancelled && present) {
    present.reset();
    if (present.querySelector("#selection")) selected = new Set();
  }
  if (answer.error && present) showError(present, answer);
  if (!answer.error) shown.notice = null;
  await look();
  if (answer.error && !present) notify(answer.error, true);
  if (request.action === "cancel") notify("Cancelled.");
}

async function watch() {
  const status = await ask("status");
  if (status.error) notify(status.error, true);
  byId("progress").hidden = !status.doing;
  byId("doing").textContent = status.doing ? `${status.doing}, ${status.seconds} s` : "";
  if (status.version > shown.version && !running && !openLooks) await look();
  setTimeout(watch, status.error ? 3000 : 250);
}

addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  const action = event.submitter.dataset.action;
  if (action !== "quote") return act({ action, ...requestOf(form) }, form);
  policy = requestOf(form).typed;
  clearErrors();
  return look();
});

addEventListener("click", (event) => {
  const level = event.target.closest(".selectable [data-row]");
  const button = event.target.closest("button[type=button][data-action]");
  if (level) select(level, event.shiftKey);
  if (button) act({ action: button.dataset.action, position: button.dataset.position });
  if (event.target.id === "skip") byId("tools").focus();
});

addEventListener("change", (event) => event.target.form && showFieldsOfKind(event.target.form));

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase();
  const isTyping = event.target.matches("textarea, input:not([type=checkbox])") && isChanged(event.target);
  if (key === "escape" && !byId("progress").hidden) act({ action: "cancel" });
  if (!(event.ctrlKey || event.metaKey)) return;
  if (key === "s") location.hash = "save";
  else if ((key === "z" || key === "y") && !isTyping) byId(key === "y" || event.shiftKey ? "redo" : "undo").click();
  else return;
  event.preventDefault();
});

addEventListener("hashchange", look);
await look();
watch();
