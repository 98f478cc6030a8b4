// The page's side of the app. It sends each choice to the server, which holds all the work, and
// shows the page that the server gives back. No label is ever put into the page from here.
import { morph } from "./morph.js";

const page = document.getElementById("page");
const step = location.pathname.split("/").at(-1);
const review = location.pathname.split("/").at(-2);
const IDLE_MS = 4000; // Between checks that the server is still there.
const RETRY_MS = 1000;

/** What this tab must remember through a reload. */
const memory = {
  get: (name, otherwise) => JSON.parse(sessionStorage.getItem(`${review}:${name}`)) ?? otherwise,
  set(name, value) {
    try {
      sessionStorage.setItem(`${review}:${name}`, JSON.stringify(value));
    } catch {
      // Pasted cells can exceed the browser's store. They are still in their box.
    }
  },
};

const unsent = memory.get("unsent", []); // Choices that the server has not yet confirmed.
const typed = memory.get("typed", {}); // By id, text that has not been sent.
let revision = Number(page.dataset.revision);
let awaited = 0; // The first revision that has all the choices made so far.
let wantedFile = null;
let wake = () => {};

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const show = (id, isShown) => (document.getElementById(id).hidden = !isShown);

function refuse(text) {
  document.getElementById("refusal-text").textContent = text ?? "";
  show("refusal", Boolean(text));
}

/** Until the page has caught up with the choices, its results must not look current. */
function markChanging() {
  document.body.classList.toggle("changing", unsent.length > 0 || revision < awaited);
}

// Sending choices

function choose(choice) {
  refuse(null);
  // The id lets the server ignore a choice that arrives twice.
  unsent.push({ ...choice, id: crypto.randomUUID() });
  memory.set("unsent", unsent);
  markChanging();
  if (unsent.length === 1) sendAll();
}

async function sendAll() {
  await claimed;
  while (unsent.length > 0) {
    const answer = await post("choose", JSON.stringify(unsent[0]));
    unsent.shift();
    memory.set("unsent", unsent);
    accept(answer);
  }
}

/** It keeps trying for as long as the server cannot be reached. */
async function post(address, body) {
  for (;;) {
    try {
      const response = await fetch(address, { method: "POST", body });
      const isJson = response.headers.get("content-type")?.includes("json");
      return isJson ? await response.json() : { refusal: await response.text() };
    } catch {
      show("offline", true);
      await pause(RETRY_MS);
    }
  }
}

function accept(answer) {
  if (answer.refusal) refuse(answer.refusal);
  awaited = answer.revision ?? awaited;
  // Even if the page has shown that revision, its fields were not yet set from it.
  revision = Math.min(revision, awaited - 1);
  markChanging();
  wake();
}

async function upload(content, name, keepsChoices = false) {
  refuse(null);
  if (content.size > Number(document.body.dataset.mostBytes)) {
    return refuse(document.body.dataset.tooLarge);
  }
  try {
    await content.slice(0, 1).arrayBuffer();
  } catch {
    return refuse(`“${name}” cannot be read. If it is a folder, choose the file inside it.`);
  }
  show("reading", true);
  await claimed;
  const answer = await post(`upload?${new URLSearchParams({ name, keep: keepsChoices })}`, content);
  show("reading", false);
  if (!answer.refusal) forget([{ id: "cells" }]);
  if (!answer.refusal && step !== "data") location.assign("data");
  accept(answer);
}

function forget(fields) {
  for (const field of fields) {
    delete typed[field.id];
    field.isBeingChosen = false;
  }
  memory.set("typed", typed);
}

function submit(form) {
  const fields = Object.fromEntries(new FormData(form));
  if (form.id === "paste") return upload(new Blob([fields.cells]), "pasted-cells.txt");
  forget(form.elements);
  choose({ ...form.dataset, ...fields });
}

// Showing the page

async function follow() {
  for (;;) {
    let isBusy = false;
    try {
      const have = [...page.querySelectorAll("[data-digest]")].map((part) => part.dataset.digest);
      const response = await fetch(`view?${new URLSearchParams({ step, revision, have })}`);
      if (!response.ok) throw new Error(response.statusText);
      const view = await response.json();
      show("offline", false);
      revision = view.revision;
      markChanging();
      if (view.html) replace(view.html);
      isBusy = view.seconds !== null || document.getElementById("progress") !== null;
      const clock = document.getElementById("clock");
      if (clock) clock.textContent = view.seconds > 1 ? `${Math.round(view.seconds)} s` : "";
    } catch {
      show("offline", true);
      await pause(RETRY_MS);
      continue;
    }
    // While there is work, the server holds each request until it has news.
    if (!isBusy && revision >= awaited) {
      await Promise.race([pause(IDLE_MS), new Promise((resolve) => (wake = resolve))]);
    }
  }
}

function replace(html) {
  const focused = document.activeElement;
  morph(page, html);
  // The keyboard must not be thrown back to the top when its button goes.
  if (focused !== document.body && (!focused.isConnected || focused.closest("[inert]"))) {
    const next = document.getElementById(focused.id) ?? document.getElementById("heading");
    (next.closest("[inert]") ? document.getElementById("heading") : next).focus({
      preventScroll: true,
    });
  }
  enliven();
}

function enliven() {
  for (const [id, text] of Object.entries(typed)) {
    const field = document.getElementById(id);
    if (field && field.value !== text) field.value = text;
  }
  // The report's own script works its calculator. A new address makes it run again.
  if (page.querySelector("#calculator[hidden]")) import(`../report/page.js?${performance.now()}`);
  const link = wantedFile && document.getElementById(`take-${wantedFile}`);
  if (link?.href) {
    wantedFile = null;
    link.click();
  }
}

// The user's hands

document.addEventListener("click", ({ target }) => {
  if (target.closest("#dismiss")) return refuse(null);
  const spot = target.closest(".spot[data-study]");
  if (spot) return choose({ do: "switch-study", study: spot.dataset.study });
  const button = target.closest("button[data-do]");
  if (!button || button.ariaDisabled === "true") return;
  if (button.dataset.do === "make") wantedFile = button.dataset.file;
  choose({ ...button.dataset });
});

document.addEventListener("submit", (event) => {
  event.preventDefault();
  submit(event.target);
});

document.addEventListener("input", ({ target }) => {
  target.isBeingChosen = true; // So that news from the server does not put its old value back.
  if (!target.matches("textarea, input[type=text]")) return;
  typed[target.id] = target.value;
  memory.set("typed", typed);
});

// Arrow keys step a closed list through its values. Only the one that it is left on is a choice.
let steppedList = null;
let isStepping = false;

function settleList() {
  const list = steppedList;
  if (!list) return;
  steppedList = null;
  submit(list.form);
}

document.addEventListener("keydown", (event) => {
  isStepping = event.target.matches("select") && !["Enter", " ", "Tab"].includes(event.key);
  if (event.key === "Enter" && steppedList) {
    event.preventDefault();
    settleList();
  }
  const isTyping = event.target.matches("textarea, input[type=text]");
  if ((event.ctrlKey || event.metaKey) && event.key.toLowerCase() === "z" && !isTyping) {
    document.getElementById(event.shiftKey ? "redo" : "undo").click();
  }
});
document.addEventListener("keyup", () => (isStepping = false));

document.addEventListener("focusout", ({ target }) => {
  settleList();
  // Text that was restored after a reload raises no change of its own.
  if (target.id in typed && target.form?.matches(".live")) submit(target.form);
});

document.addEventListener("change", ({ target }) => {
  if (target.type === "file") {
    const [file] = target.files;
    if (file) upload(file, file.name, "keep" in target.dataset).then(() => (target.value = ""));
  } else if (target.form?.matches(".live")) {
    steppedList = isStepping ? target : null;
    if (!steppedList) submit(target.form);
  }
});

document.addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  document.body.classList.remove("dragging");
  const files = event.dataTransfer.files;
  if (files.length === 0) return;
  event.preventDefault();
  if (files.length > 1) return refuse("Drop one file at a time.");
  upload(files[0], files[0].name);
});

// Starting

/** Whether no other tab has this review. If so, this tab holds it until it leaves. */
function hold() {
  return new Promise((resolve) => {
    navigator.locks.request(review, { ifAvailable: true }, (lock) => {
      resolve(Boolean(lock));
      return lock && new Promise((release) => addEventListener("pagehide", release));
    });
  });
}

/** A second tab on one review goes on with a copy of it. Nothing is sent until that is settled. */
async function claim() {
  // After a reload, the old page may need a moment to let go.
  for (let attempt = 0; attempt < 5; attempt++) {
    if (await hold()) return;
    await pause(200);
  }
  const copy = await post("copy");
  sessionStorage.setItem(`${copy.review}:unsent`, JSON.stringify(unsent));
  location.replace(`../${copy.review}/${step}`);
  await new Promise(() => {});
}

// A page that the browser kept for its Back button is out of date, and has let go of its review.
addEventListener("pageshow", (event) => event.persisted && location.reload());

const claimed = claim();
enliven();
markChanging();
if (unsent.length > 0) sendAll();
claimed.then(follow);
