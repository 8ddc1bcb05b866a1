// The options of the sheet reader, as a form. `change(edit)` lets `edit` alter the settings.

const DEFAULTS = [
  ["start", "Shift starts", "0"],
  ["end", "Shift ends", "never"],
  ["capacity", "Capacity", "no limit"],
  ["speed", "Speed, an hour", "10 mi"],
  ["pay", "Pay, a minute", "0.17"],
  ["service", "Minutes at a stop", "1"],
  ["backup_cost", "Backup cost", "by the trip"],
];

function settingsForm(review, settings, openParts, change) {
  // `path` is a key of the settings, or a group and a key in it.
  const get = ([key, inner]) => (inner ? settings[key]?.[inner] : settings[key]) ?? "";
  const set = ([key, inner], value) => change((edited) => {
    const holder = inner ? (edited[key] ??= {}) : edited;
    if (value === "" || value === false) delete holder[inner ?? key];
    else holder[inner ?? key] = value;
  });
  const line = (words, control) => el("label.setting", {}, words, control);
  const entry = (words, path, placeholder, type = "number") => line(words, el("input", {
    id: `setting-${path.join("-")}`, type, placeholder, step: "any", min: 0, value: get(path),
    onchange: ({ target }) => set(path, type === "number" && target.value ? target.valueAsNumber : target.value.trim()),
  }));
  const choice = (words, key, unset, options) => line(words, menu(
    [["", unset], ...options.map((one) => (Array.isArray(one) ? one : [one, one]))], get([key]),
    { id: `setting-${key}`, onchange: ({ target }) => set([key], target.value) },
  ));
  const part = (title, ...lines) => el("details", {
    open: openParts.has(title),
    ontoggle: ({ target }) => openParts[target.open ? "add" : "delete"](title),
  }, el("summary", {}, title), lines);
  const hasSheets = Object.keys(review.roles).length > 0;
  const days = [...new Set([...review.days, settings.day].filter(Boolean))];

  return [
    el("h2", {}, "Settings"),
    days.length > 0 && choice("Day", "day", "all as one", days),
    entry("Due after (minutes)", ["due_after"], "no deadline"),
    fleetLines(review, settings, change),
    choice("Unit", "unit", "as found", ["km", "mi"]),
    hasSheets && line("Skip faulty rows", el("input", {
      id: "setting-skip_faulty", type: "checkbox", checked: Boolean(settings.skip_faulty),
      onchange: ({ target }) => set(["skip_faulty"], target.checked),
    })),
    part("Where a cell is empty", DEFAULTS.map(([name, words, usual]) => entry(words, ["defaults", name], usual, "text"))),
    part("Backup vehicle",
      entry("Speed, an hour", ["backup", "speed"], "20 mi"),
      entry("Pay, a minute", ["backup", "pay"], "1.13"),
      entry("Minutes a request", ["backup", "service"], "1")),
    part("How the files are written",
      choice("Date order", "date_order", "as found", [["dmy", "day first"], ["mdy", "month first"]]),
      choice("Encoding", "encoding", "as found", review.encodings),
      choice("Metric", "metric", "as found", ["euclidean", "manhattan", "haversine"])),
    el("button", {
      title: "For the flag --settings of the crowdship command",
      onclick: () => download("settings.json", JSON.stringify({ version: 1, ...lasting(settings) }, null, 2)),
    }, "Save the settings"),
    " ",
    el("button", { onclick: () => change((edited) => Object.keys(edited).forEach((key) => delete edited[key])) }, "Reset"),
  ];
}

// The fleet is a count, or with several couriers a count and whom to copy.
function fleetLines(review, { fleet }, change) {
  const [model, count] = typeof fleet === "object" ? Object.entries(fleet)[0] : ["", fleet ?? ""];
  const onchange = () => change((edited) => {
    const name = like.value.trim();
    if (!size.value) delete edited.fleet;
    else edited.fleet = name ? { [name]: size.valueAsNumber } : size.valueAsNumber;
  });
  const size = el("input", { id: "setting-fleet", type: "number", min: 1, value: count, placeholder: "as listed", onchange });
  const like = el("input", { id: "setting-like", value: model, placeholder: "an id", onchange });
  const isAlone = review.sheets.requests && (review.sheets.couriers?.count ?? 1) === 1;
  return [
    el("label.setting", {}, "Fleet (couriers)", size),
    count && (model || !isAlone) && el("label.setting", {}, "…like the courier", like),
  ];
}

// The next export is of another day.
function lasting({ day, ...others }) {
  return others;
}
