// One plan as formats/plans/view.py writes it, with what is needed to show it.

const BACKUP = "#d12f2f";
const INK = "#1c2430";
const QUIET = "#5d6878";
// No red, which means trouble.
const PALETTE = [
  "#1f6fd1", "#e07b00", "#1d9550", "#8a4fd0", "#0a97ab", "#c2479b",
  "#7d8a10", "#8c5a3c", "#3b4aa0", "#b8920b", "#0d6b5d", "#66748a",
];
const DAY = 1440;
const STOP_WORDS = {
  pickup: "Pick up", delivery: "Deliver", move: "Move and wait", destination: "End",
};
const REASON_WORDS = {
  not_allowed: "Nobody may carry it",
  too_heavy: "Too heavy",
  unreachable: "Out of reach",
  window_too_tight: "Window too tight",
  couriers_full: "Couriers are full",
  backup_cheaper: "Backup is cheaper",
  not_placed: "Needs a longer search",
};

class ShownPlan {
  constructor(view) {
    Object.assign(this, view);
    this.routes = view.routes.map(shownRoute).sort((a, b) => a.start - b.start);
    this.backup = view.backup.map((request) => ({ ...request }));
    // Logs are compared, so there a courier has the same colour in each.
    for (const [row, route] of this.routes.entries()) {
      route.colour = PALETTE[(view.is_log ? route.number : row) % PALETTE.length];
    }
    this.first = this.routes.reduce((least, route) => Math.min(least, route.start), Infinity);
    this.last = this.routes.reduce((most, route) => Math.max(most, route.finish), -Infinity);
    this.firstDay = Math.floor((view.clock.offset + this.first) / DAY);
  }

  // As the user wrote times. Among dates, a day but the first shows as +1d.
  time(minutes) {
    const { form, offset } = this.clock;
    if (form === "minutes") return String(Math.round(minutes));
    const whole = Math.round(minutes + offset);
    const day = Math.floor(whole / DAY);
    const hour = Math.floor((whole - day * DAY) / 60);
    const minute = String((whole - day * DAY) % 60).padStart(2, "0");
    const text = form === "12h"
      ? `${hour % 12 || 12}:${minute} ${hour < 12 ? "AM" : "PM"}`
      : `${String(hour).padStart(2, "0")}:${minute}`;
    const days = form === "date" && this.routes.length ? day - this.firstDay : day;
    return days ? `${text} ${days > 0 ? "+" : ""}${days}d` : text;
  }

  moment(minutes) {
    return this.clock.form === "minutes" ? `min ${this.time(minutes)}` : this.time(minutes);
  }

  span(from, to) {
    if (from == null) return to == null ? "" : `by ${this.moment(to)}`;
    return to == null ? `from ${this.moment(from)}` : `${this.moment(from)}–${this.time(to)}`;
  }

  get date() {
    if (!this.clock.date || !this.routes.length) return "";
    const midnight = new Date(Date.parse(this.clock.date) + this.firstDay * DAY * 60_000);
    return Number.isNaN(+midnight) ? "" : midnight.toISOString().slice(0, 10);
  }

  route(courier) {
    return this.routes.find((route) => route.courier === courier);
  }

  stopLines(route, stop) {
    return [
      `${stop.number ? `${stop.number}. ` : ""}${STOP_WORDS[stop.type]} ${stop.request ?? ""}`,
      stop.description,
      listed(route.courier, this.moment(stop.begin)),
    ];
  }

  routeLine(route) {
    const hours = this.span(route.stops[0].leave, route.finish);
    return listed(counted(route.requests.size, "request"), hours);
  }
}

function shownRoute(route) {
  let number = 0;
  const stops = route.stops.map((stop) => (
    { ...stop, breaks: route.breaks, number: stop.request == null ? null : ++number }
  ));
  const requests = new Set(stops.filter((stop) => stop.number).map((stop) => stop.request));
  const isLate = stops.some((stop) => stop.minutes_late) || route.minutes_past_shift > 0;
  return { ...route, stops, requests, isLate };
}

function withoutBreaks(from, to, breaks) {
  const overlap = ({ begin, end }) => Math.max(Math.min(end, to) - Math.max(begin, from), 0);
  return breaks.reduce((minutes, pause) => minutes - overlap(pause), to - from);
}

function reasonWords(reason) {
  return REASON_WORDS[reason] ?? reason[0].toUpperCase() + reason.slice(1).replaceAll("_", " ");
}
