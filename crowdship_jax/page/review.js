// What the service made of the files: faults, and each sheet with a menu above every column.

const ROLES = [
  ["requests", "requests"], ["couriers", "couriers"], ["matrix", "travel times"],
  ["table", "further table"], ["settings", "settings"], ["unused", "not used"],
];

function findings(review, change) {
  const { problem, faults, warnings } = review;
  const suggestions = faults.map((note) => note.suggestion).filter(Boolean);
  const action = (words, edit) => el("button", { onclick: () => change(edit) }, words);
  const verdict = problem
    ? el("div.verdict", {}, el("h2", {}, `Ready to plan ${counted(problem.requests, "request")} with ${counted(problem.couriers, "courier")}`))
    : el("div.verdict.faulty", {},
      el("h2", {}, `${counted(faults.length, "thing")} to settle first`),
      suggestions.length > 1 && action(`Use the ${suggestions.length} suggested columns`, (edited) => {
        for (const { sheet, heading, field } of suggestions) matchColumn(edited, sheet, heading, field);
      }),
      review.may_skip && action("Skip the faulty rows", (edited) => (edited.skip_faulty = true)));
  const headingMenu = ({ sheet, field }) => {
    const unread = review.sheets[sheet].columns.filter(({ heading, fields }) => heading && !fields.length);
    const onchange = ({ target }) => change((edited) => matchColumn(edited, sheet, target.value, field));
    const options = [["", "Choose…"], ...unread.map(({ heading }) => [heading, heading])];
    return menu(options, "", { onchange, "aria-label": `The column for ${field}` });
  };
  const note = (kind) => ({ text, suggestion, missing }) => {
    const { sheet, heading, field } = suggestion ?? {};
    return el(`p.note.${kind}`, {},
      el("span", {}, text),
      suggestion && action(`Read “${heading}” as ${field}`, (edited) => matchColumn(edited, sheet, heading, field)),
      suggestion && kind === "doubt" && action("Ignore it", (edited) => matchColumn(edited, sheet, heading, "")),
      missing && headingMenu(missing));
  };
  return [
    verdict,
    el("div.notes", {},
      faults.map(note("fault")),
      warnings.map(note("doubt")),
      (problem?.notes ?? []).map((text) => note("plain")({ text }))),
    Object.entries(review.sheets).map(([key, sheet]) => sheetTable(key, sheet, change)),
  ];
}

// An empty `field` leaves the column unread.
function matchColumn(settings, sheet, heading, field) {
  const isOther = ([name, used]) => used !== heading || !name.startsWith(`${sheet}.`);
  settings.columns = Object.fromEntries(Object.entries(settings.columns ?? {}).filter(isOther));
  settings.ignore = (settings.ignore ?? []).filter((name) => name !== `${sheet}.${heading}`);
  if (field) settings.columns[`${sheet}.${field}`] = heading;
  else settings.ignore.push(`${sheet}.${heading}`);
}

function sheetTable(key, sheet, change) {
  const { columns } = sheet;
  const header = ({ heading, fields }, index) => {
    const value = fields.join(" + "); // one cell may hold a point, or both ends of a window
    const names = fields.length > 1 ? [value, ...sheet.choices] : sheet.choices;
    const onchange = ({ target }) => change((edited) => matchColumn(edited, key, heading, target.value));
    return el(fields.length ? "th" : "th.unread", {},
      el("span.clipped", { title: heading }, heading || "(no heading)"),
      menu([["", "not read"], ...names.map((name) => [name, name])], value,
        { id: `column-${key}-${index}`, onchange, disabled: !heading, "aria-label": `${heading} is read as` }));
  };
  const row = ({ number, cells, faults }) => [
    el("tr", {}, el("th", {}, number), cells.map((text, index) => {
      const kind = faults.some((fault) => fault.column === index) ? "fault" : columns[index].fields.length ? "" : "unread";
      return el(`td.${kind}`, { title: text }, text);
    })),
    ...faults.map(({ column, text }) => el("tr.why", {}, el("th"),
      el("td", { colSpan: columns.length }, column === null ? text : `${columns[column].heading}: ${text}`))),
  ];
  const facts = listed(
    sheet.source,
    counted(sheet.count, "row"),
    sheet.faulty && `${plain(sheet.faulty)} with faults`,
    sheet.rows.length < sheet.count && `${plain(sheet.rows.length)} shown`,
  );
  return el("section.sheet", { id: `sheet-${key}` },
    el("h2", {}, key === "requests" ? "Requests " : "Couriers ", el("span.quiet", {}, facts)),
    el("div", {}, el("table", {},
      el("thead", {}, el("tr", {}, el("th", {}, "Row"), columns.map(header))),
      el("tbody", {}, sheet.rows.map(row)))));
}

// A line for each file, or for each sheet of a workbook.
function fileLines(files, roles, setRole, remove) {
  return files.map(({ name }) => {
    const sheets = Object.keys(roles).filter((source) => source.startsWith(`${name}, sheet `));
    const roleMenu = (source) => Object.hasOwn(roles, source) && menu(ROLES, roles[source], {
      "aria-label": `${source} holds`, onchange: ({ target }) => setRole(source, target.value),
    });
    return [
      el("div.setting.file", {}, el("span", {}, name), roleMenu(name),
        el("button", { onclick: () => remove(name), "aria-label": `Remove ${name}` }, "×")),
      ...sheets.map((source) => el("div.setting", {}, el("span.quiet.clipped", {}, source.slice(name.length + 2)), roleMenu(source))),
    ];
  });
}
