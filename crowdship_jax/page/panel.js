// Beside the map: the plan's figures, and lists of couriers, stops, backup requests and notes.

class Panel {
  constructor(viewer) {
    this.viewer = viewer;
    byId("search").oninput = () => this.showList();
  }

  reset(notes) {
    this.notes = notes;
    this.tab = this.viewer.plan.routes.length || !this.viewer.plan.backup.length ? "Couriers" : "Backup";
    byId("search").value = "";
  }

  show() {
    const { plans, plan, choice } = this.viewer;
    if (choice) this.tab = choice.courier ? "Couriers" : "Backup";
    fill(byId("figures"), plans.length > 1 ? comparison(plans, plan) : figures(plan));
    const counts = { Couriers: plan.routes.length, Backup: plan.backup.length, Notes: this.notes.length };
    const tabs = Object.entries(counts).filter(([name, count]) => count || name !== "Notes");
    fill(byId("lists"), tabs.map(([name, count]) => {
      const onclick = () => {
        this.tab = name;
        this.viewer.choose(plan, null);
      };
      return el("button", { onclick, "aria-current": name === this.tab }, `${name} (${plain(count)})`);
    }));
    this.showList();
  }

  showList() {
    const { plan, choice } = this.viewer;
    const list = byId("list");
    const route = plan.route(choice?.courier);
    const content = route ? `stops of ${route.courier}` : this.tab;
    const hadFocus = list.contains(document.activeElement);
    const scrolled = content === this.content ? list.scrollTop : 0;
    this.content = content;
    this.stopRows = new Map();
    byId("search").hidden = Boolean(route) || this.tab === "Notes";
    if (route) fill(list, this.stops(route));
    else if (this.tab === "Notes") fill(list, this.notes.map((text) => el("p.note", {}, el("span", {}, text))));
    else fill(list, this.found());
    list.scrollTop = scrolled;
    const current = list.querySelector('[aria-current="true"]');
    if (hadFocus) (current ?? list.querySelector("button"))?.focus({ preventScroll: true });
    const top = current ? current.offsetTop - list.scrollTop : 100;
    if (top < 0 || top > list.clientHeight - 40) list.scrollTop += top - list.clientHeight / 2;
    this.showTime();
  }

  showTime() {
    const { now } = this.viewer;
    for (const [stop, row] of this.stopRows) row.classList.toggle("done", now !== null && stop.departure <= now);
  }

  // A search goes through both lists, since nobody knows beforehand where a request went.
  found() {
    const { plan, choice } = this.viewer;
    const wanted = byId("search").value.trim().toLowerCase();
    const matches = (...texts) => texts.some((text) => text?.toLowerCase().includes(wanted));
    const isShown = (tab) => wanted || this.tab === tab;
    const couriers = (isShown("Couriers") ? plan.routes : []).flatMap((route) => {
      if (matches(route.courier, route.description)) return [this.courierRow(route)];
      const stop = route.stops.find((one) => matches(one.request, one.description));
      return stop ? [this.courierRow(route, stop)] : [];
    });
    const backup = (isShown("Backup") ? plan.backup : [])
      .filter((one) => matches(one.request, one.description, reasonWords(one.reason)))
      .map((one) => this.backupRow(one));
    const absent = choice?.courier && el("p.quiet", {}, `${choice.courier} has no route in this plan.`);
    if (couriers.length || backup.length) return [absent, couriers, backup];
    const none = this.tab === "Backup" ? "No request is left to the backup vehicle." : "No courier has a route.";
    return el("p.quiet", {}, wanted ? "Nothing matches." : none);
  }

  courierRow(route, stop) {
    const { plan } = this.viewer;
    const onclick = () => this.viewer.choose(plan, { courier: route.courier, stop });
    return el("button.row.courier", { onclick },
      el("span.swatch", { colour: route.colour }),
      el("b", {}, route.courier),
      el("span", {}, money(route.cost)),
      el("small", {}, listed(stop && `carries ${stop.request}`, route.description, plan.routeLine(route)),
        route.isLate && el("span.late", {}, " · late")));
  }

  backupRow(request) {
    const { plan, choice } = this.viewer;
    const isChosen = !choice?.courier && choice?.request === request.request;
    const onclick = () => this.viewer.choose(plan, isChosen ? null : { request: request.request });
    const window = plan.span(request.stops[0].earliest, request.stops.at(-1).latest);
    const call = request.call_at != null && `called at ${plan.moment(request.call_at)}`;
    return el("button.row.backup", { onclick, "aria-current": isChosen },
      el("span.swatch", { colour: BACKUP }),
      el("span.text", {}, el("b", {}, request.request), ` · ${reasonWords(request.reason)}`),
      el("span", {}, request.cost != null && money(request.cost)),
      el("small", {}, request.explanation),
      el("small", {}, listed(request.description, window, call)),
      request.late && el("small.late", {}, "The backup vehicle will be late too."));
  }

  stops(route) {
    const { plan } = this.viewer;
    const { colour } = route;
    const overtime = route.minutes_past_shift;
    const shift = `shift ${plan.span(route.start, route.end)}`;
    const breaksAfter = (visits) => route.breaks.filter(({ after }) => after === visits).map(({ begin, end }) =>
      el("div.row.break", {}, el("span.number.none", {}, "•"), el("span", {}, `Break, ${plain(end - begin)} min`), el("b", {}, plan.moment(begin))));
    return [
      el("div.heading", {},
        el("h2", {},
          el("span.swatch", { colour }),
          el("span.text", {}, route.courier),
          el("button", { onclick: () => this.viewer.choose(plan, null) }, "All couriers")),
        el("p.quiet", {}, listed(route.description, counted(route.requests.size, "request"),
          `cost ${money(route.cost)}`, shift, route.capacity != null && `capacity\u00a0${plain(route.capacity)}`,
          route.profile, overtime && `ends ${plain(overtime)} min late`))),
      route.stops.flatMap((stop, index) => [...breaksAfter(index), this.stopRow(route, stop)]),
      breaksAfter(route.stops.length),
    ];
  }

  stopRow(route, stop) {
    const { plan, choice } = this.viewer;
    const onclick = () => this.viewer.choose(plan, { courier: route.courier, stop });
    const style = !stop.number ? "none" : stop.type === "delivery" ? "filled" : "";
    const waits = Math.round(withoutBreaks(stop.arrival, stop.begin, route.breaks));
    const latest = Math.floor(stop.leave_by ?? stop.leave); // rounded down, so that it is safe
    const setsOff = stop.arrival > stop.leave
      && `set off ${plan.moment(stop.leave)}${latest > Math.round(stop.leave) ? `, or by ${plan.time(latest)}` : ""}`;
    const facts = listed(
      (stop.windows ?? [stop]).map(({ earliest, latest }) => plan.span(earliest, latest)).join(" or "),
      stop.target != null && `promised ${plan.moment(stop.target)}`,
      waits > 0 && `waits ${waits} min`,
      stop.number && plan.has_weights && `load\u00a0${plain(stop.load)}`,
      ...Object.entries(stop.amounts ?? {}).map(([name, amount]) => `${name}\u00a0${plain(amount)}`),
    );
    const late = listed(
      stop.minutes_late && `${plain(stop.minutes_late)} min late`,
      stop.minutes_past_target && `${plain(stop.minutes_past_target)} min past the promise`,
    );
    const row = el("button.row.stop", { onclick, "aria-current": stop === choice.stop },
      el(`span.number.${style}`, { colour: route.colour }, stop.number ?? "•"),
      el("span.text", {}, `${STOP_WORDS[stop.type]} `, stop.request != null && el("b", {}, stop.request)),
      el("b", {}, plan.moment(stop.begin)),
      [stop.description, facts, setsOff].map((text) => text && el("small", {}, text)),
      late && el("small.late", {}, late));
    this.stopRows.set(stop, row);
    return row;
  }
}

const percent = (share) => `${(100 * share).toFixed(1)}%`;

function figures(plan) {
  const figure = (name, value, rest) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, value, rest && el("span.quiet", {}, ` ${rest}`)));
  return el("dl", {},
    figure("Total cost", money(plan.cost)),
    figure("Saved against all backup", plan.all_backup ? percent(1 - plan.cost / plan.all_backup) : "–"),
    figure("Carried by couriers", plain(plan.requests - plan.backup.length), `of ${plain(plan.requests)}`),
    figure("Couriers used", plain(plan.routes.length), `of ${plain(plan.couriers)}`));
}

function comparison(plans, shown) {
  const measures = {
    "Total cost": (plan) => money(plan.cost),
    "Left to backup": (plan) => plain(plan.backup.length),
    "Couriers used": (plan) => plain(plan.routes.length),
    "Minutes to door": (plan) => plan.to_door?.[0].toFixed(0),
    "…90th percentile": (plan) => plan.to_door?.[1].toFixed(0),
  };
  const cells = (tag, text) => plans.map((plan) => el(plan === shown ? `${tag}.shown` : tag, {}, text(plan) ?? "–"));
  const rows = Object.entries(measures).filter(([, text]) => plans.some(text));
  const [own, other] = plans;
  const gap = other.cost ? own.cost / other.cost - 1 : 0;
  return [
    el("table", {},
      el("thead", {}, el("tr", {}, el("td"), cells("th", (plan) => plan.label))),
      el("tbody", {}, rows.map(([name, text]) => el("tr", {}, el("th", {}, name), cells("td", text))))),
    el("p", {}, `${own.label} costs `, el("b", {}, `${percent(Math.abs(gap))} ${gap > 0 ? "more" : "less"}`),
      ` than ${other.label.toLowerCase()}.`),
  ];
}
