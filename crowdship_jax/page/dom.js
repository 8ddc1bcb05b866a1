// Making elements and text. Users' text only ever becomes a text node, never markup.

const byId = (id) => document.getElementById(id);

// el("button.row", {onclick}, "text", child); children that are null or false are left out.
function el(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(properties)) {
    if (key === "colour") element.style.setProperty("--colour", value);
    else if (key.startsWith("aria-")) element.setAttribute(key, value);
    else element[key] = value;
  }
  return fill(element, ...children);
}

function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(2)) if (child || child === 0) element.append(child);
  return element;
}

// `options` are [value, label] pairs.
function menu(options, value, properties) {
  const select = el("select", properties, options.map(([value, text]) => el("option", { value }, text)));
  select.value = value;
  return select;
}

const CENTS = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const PLAIN = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const money = (amount) => CENTS.format(amount);
const plain = (number) => PLAIN.format(number);
const counted = (count, noun) => `${plain(count)} ${noun}${count === 1 ? "" : "s"}`;
const listed = (...parts) => parts.filter(Boolean).join(" · ");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// The first of 1, 2, 5, 10, 20... that is at least so large.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
}

function showTip(event, lines) {
  const tip = byId("tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.textContent = lines.filter(Boolean).join("\n");
  tip.style.left = `${clamp(event.clientX + 14, 0, innerWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${Math.max(event.clientY - tip.offsetHeight - 8, 0)}px`;
}

function showAlert(message) {
  byId("alert").hidden = !message;
  byId("alert").firstElementChild.textContent = message ?? "";
}

// Gives null if the user cancels.
function ask(question, type, value = "") {
  const dialog = byId("question");
  dialog.querySelector("span").textContent = question;
  const input = Object.assign(dialog.querySelector("input"), { type, value });
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      resolve(dialog.returnValue ? input.value.trim() : null);
      input.value = "";
    };
  });
}

function download(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// A browser may forbid storage, and the page then just remembers nothing.
function recall(key, storage = "localStorage") {
  try {
    return JSON.parse(window[storage].getItem(`crowdship ${key}`));
  } catch {
    return null;
  }
}

function remember(key, value, storage = "localStorage") {
  try {
    window[storage].setItem(`crowdship ${key}`, JSON.stringify(value));
  } catch {}
}

// An empty canvas that is sharp on this screen, and measured in CSS pixels.
function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.lineJoin = context.lineCap = "round";
  context.textBaseline = "middle";
  return { context, width, height };
}

const font = (size, weight = 400) => `${weight} ${size}px system-ui, "Liberation Sans", sans-serif`;
