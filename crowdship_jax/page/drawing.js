// One frame of a map: the whole day, or how things stand at `now`.

const FADED = 0.13;
const NAMED = 12; // so many couriers or requests have their ids on the map
const CROWDED = 100; // with more requests, playing shows only what is near in time:
const PAST = 15; // minutes
const AHEAD = 30;

class MapDrawing {
  constructor(canvas, toScreen, plan, { now, choice, panel }) {
    Object.assign(this, freshContext(canvas), { toScreen, plan, now, choice });
    this.targets = []; // what can be pointed at
    this.route = plan.route(choice?.courier);
    this.request = plan.backup.find((one) => !choice?.courier && one.request === choice?.request);
    const crowding = clamp(Math.log10(plan.requests / 20 + 0.01) / 2.2, 0, 1);
    this.radius = 5 - 3.4 * crowding;
    this.lineWidth = 2.6 - 1.7 * crowding;
    this.lineAlpha = 0.85 - 0.4 * crowding;
    this.backupStrength = this.route || this.request ? FADED : 1;
    this.strength = panel.tab === "Backup" && plan.backup.length ? FADED : this.backupStrength;
  }

  grid(anchor, step) {
    const { context, width, height } = this;
    const { x, y } = this.toScreen(anchor);
    context.beginPath();
    for (let at = x % step; at < width; at += step) context.rect(Math.round(at), 0, 1, height);
    for (let at = y % step; at < height; at += step) context.rect(0, Math.round(at), width, 1);
    context.fillStyle = "#e9ecf1";
    context.fill();
  }

  all(idle) {
    const { plan, now, route, request, strength } = this;
    const others = plan.routes.filter((one) => one !== route);
    for (const { courier, spot } of now === null ? idle : []) {
      this.square(spot, "#b4bcc8", this.radius * 0.8, strength);
      this.target([spot], null, () => [courier, "Has no route"]);
    }
    for (const one of others) this.legs(one, false);
    for (const one of others) this.stops(one);
    for (const one of plan.backup) if (one !== request) this.backup(one, false);
    if (now !== null) for (const one of others) this.courier(one, false);
    else if (plan.requests <= NAMED && !route) this.requestNames();
    if (request) this.backup(request, true);
    if (route) {
      this.legs(route, true);
      this.numberedStops(route);
      if (now !== null) this.courier(route, true);
    }
  }

  isKnown(request) {
    return this.now === null || !(request.placed > this.now);
  }

  isNear(from, to) {
    const { now } = this;
    return now === null || this.plan.requests <= CROWDED || !(now < from - AHEAD || now > to + PAST);
  }

  requestNames() {
    const { routes, backup } = this.plan;
    const lastStops = routes.flatMap((route) => [...new Map(route.stops.map((stop) => [stop.request, stop])).values()]);
    for (const { request, spot, spots } of [...lastStops, ...backup]) {
      const { x, y } = this.toScreen(spot ?? spots.at(-1));
      if (request != null) this.name(request, x + this.radius + 4, y - 8);
    }
  }

  legs(route, isChosen) {
    const { now } = this;
    const alpha = isChosen ? 1 : this.lineAlpha * this.strength;
    const width = isChosen ? 3.5 : this.lineWidth;
    const lines = () => [route.courier, this.plan.routeLine(route)];
    // While the day plays, only the couriers who are out have a line.
    if (now !== null && !isChosen && (now < route.stops[0].leave || now > route.finish)) return;
    for (const stop of route.stops) {
      const share = now === null ? 1 : shareRidden(stop, now);
      if (!isChosen && !((share || this.isKnown(stop)) && this.isNear(stop.leave, stop.departure))) continue;
      const points = this.target(stop.path, { courier: route.courier }, lines);
      const dashes = stop.request == null ? [1, 2 * width] : [];
      if (share < 1) this.line(points, route.colour, width, alpha * 0.25, dashes);
      if (share > 0) this.line(firstPart(points, share), route.colour, width, alpha, dashes);
      if (isChosen || this.plan.requests <= 60) this.arrow(points, route.colour, width, share ? alpha : alpha * 0.25);
    }
  }

  stops(route) {
    const { now, plan, strength } = this;
    if (now === null) {
      this.ends(route, this.radius, strength);
      this.target([route.spot], { courier: route.courier }, () => [route.courier, plan.routeLine(route)]);
    }
    for (const stop of route.stops) {
      if (!stop.number || !this.isKnown(stop) || !this.isNear(stop.leave, stop.departure)) continue;
      const isDone = now !== null && stop.departure <= now;
      const colour = stop.minutes_late ? BACKUP : route.colour;
      this.dot(stop.spot, colour, stop.type === "delivery", this.radius, strength * (isDone ? 0.2 : 1));
      this.target([stop.spot], { courier: route.courier, stop }, () => plan.stopLines(route, stop));
    }
  }

  ends(route, half, alpha) {
    const last = route.stops.at(-1);
    if (last.type === "destination") {
      this.square(last.spot, route.colour, half, alpha);
      this.square(last.spot, "#fff", half * 0.6, alpha);
    }
    this.square(route.spot, route.colour, half, alpha);
  }

  // Stops too close to tell apart share one mark.
  numberedStops(route) {
    const { context, plan } = this;
    const marks = [];
    for (const stop of route.stops.filter((one) => one.number)) {
      const point = this.toScreen(stop.spot);
      const mark = marks.find((one) => one.point.distanceTo(point) < 20);
      if (mark) mark.stops.push(stop);
      else marks.push({ point, stops: [stop] });
    }
    this.ends(route, 7, 1);
    for (const { point, stops } of marks.sort((a, b) => a.stops.length - b.stops.length)) {
      const isFilled = stops.every((stop) => stop.type === "delivery");
      const text = numberRanges(stops.map((stop) => stop.number));
      context.font = font(12, 600);
      const half = Math.max(context.measureText(text).width / 2 + 5, 10.5);
      context.beginPath();
      context.roundRect(point.x - half, point.y - 10.5, 2 * half, 21, 10.5);
      if (stops.includes(this.choice.stop)) this.paint(null, route.colour, 14, 0.3);
      this.paint(isFilled ? route.colour : "#fff", route.colour, 2, 1);
      context.fillStyle = isFilled ? "#fff" : INK;
      context.textAlign = "center";
      context.fillText(text, point.x, point.y + 0.5);
      const lines = () => stops.slice(0, 6).flatMap((stop) => plan.stopLines(route, stop));
      this.target([stops[0].spot], { courier: route.courier, stop: stops[0] }, lines);
    }
  }

  backup(request, isChosen) {
    const due = request.stops.at(-1).latest ?? Infinity;
    if (!isChosen && !(this.isKnown(request) && this.isNear(request.stops[0].earliest ?? -Infinity, due))) return;
    const isOver = this.now !== null && this.now > due;
    const alpha = isChosen ? 1 : this.backupStrength * (isOver ? 0.2 : 1);
    const choice = { request: request.request };
    const lines = () => [request.request, request.description, `Backup: ${reasonWords(request.reason)}`];
    const width = isChosen ? 3 : this.lineWidth * 0.7;
    const points = this.target(request.path, choice, lines);
    this.line(points, BACKUP, width, isChosen ? 1 : alpha * this.lineAlpha, [2 * width + 2, 2 * width + 2]);
    for (const [index, spot] of request.spots.entries()) {
      this.dot(spot, BACKUP, request.stops[index].type === "delivery", isChosen ? 7 : Math.max(this.radius, 3), alpha);
      this.target([spot], choice, lines);
    }
  }

  courier(route, isChosen) {
    const { context, now } = this;
    if (!isChosen && (now < route.start || now > route.finish)) return;
    const stop = route.stops.findLast((one) => one.leave <= now);
    const spot = stop ? firstPart(stop.path, shareRidden(stop, now)).at(-1) : route.spot;
    const { x, y } = this.toScreen(spot);
    const size = isChosen ? 12 : 1.2 * this.radius + 4;
    context.beginPath();
    for (const [right, down] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) context.lineTo(x + right * size, y + down * size);
    context.closePath();
    this.paint(route.colour, isChosen ? INK : "#fff", 1.5, isChosen ? 1 : this.strength);
    if (isChosen || (this.plan.routes.length <= NAMED && this.strength === 1)) this.name(route.courier, x + size + 3, y);
    this.target([spot], { courier: route.courier }, () => [route.courier, this.plan.routeLine(route)]);
  }

  name(text, x, y) {
    const { context } = this;
    const short = text.length > 24 ? `${text.slice(0, 23)}…` : text;
    Object.assign(context, { font: font(12, 600), textAlign: "left", lineWidth: 3 });
    Object.assign(context, { strokeStyle: "#fff", fillStyle: INK });
    context.strokeText(short, x, y);
    context.fillText(short, x, y);
  }

  target(spots, choice, lines) {
    const points = spots.map(this.toScreen);
    this.targets.push({ points, choice, lines });
    return points;
  }

  line(points, colour, width, alpha, dashes = []) {
    this.context.beginPath();
    for (const { x, y } of points) this.context.lineTo(x, y);
    this.context.setLineDash(dashes);
    this.paint(null, colour, width, alpha);
    this.context.setLineDash([]);
  }

  arrow(points, colour, width, alpha) {
    if (points[0].distanceTo(points.at(-1)) < 50) return;
    const [from, to] = [0.5, 0.53].map((share) => firstPart(points, share).at(-1));
    const heading = Math.atan2(to.y - from.y, to.x - from.x);
    const wing = (turn) => to.subtract(L.point(Math.cos(heading + turn), Math.sin(heading + turn)).multiplyBy(2 * width + 2));
    this.line([wing(0.55), to, wing(-0.55)], colour, width * 0.8, alpha);
  }

  dot(spot, colour, isFilled, radius, alpha) {
    const { x, y } = this.toScreen(spot);
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    this.paint(isFilled ? colour : "#fff", colour, Math.min(radius / 2, 2), alpha);
  }

  square(spot, colour, half, alpha) {
    const { x, y } = this.toScreen(spot);
    this.context.beginPath();
    this.context.rect(x - half, y - half, 2 * half, 2 * half);
    this.paint(colour, null, 0, alpha);
  }

  paint(fillStyle, strokeStyle, lineWidth, globalAlpha) {
    const { context } = this;
    context.globalAlpha = globalAlpha;
    if (fillStyle) Object.assign(context, { fillStyle }).fill();
    if (strokeStyle) Object.assign(context, { strokeStyle, lineWidth }).stroke();
    context.globalAlpha = 1;
  }
}

// A break may interrupt the ride.
function shareRidden({ leave, arrival, breaks }, now) {
  if (now >= arrival || now <= leave) return Number(now >= arrival);
  return withoutBreaks(leave, now, breaks) / withoutBreaks(leave, arrival, breaks) || 0;
}

// That share of a line's length.
function firstPart(points, share) {
  if (share >= 1) return points;
  const lengths = points.slice(1).map((point, index) => point.distanceTo(points[index]));
  let left = share * lengths.reduce((sum, length) => sum + length, 0);
  for (const [index, length] of lengths.entries()) {
    if (left < length) {
      const step = points[index + 1].subtract(points[index]).multiplyBy(left / length);
      return [...points.slice(0, index + 1), points[index].add(step)];
    }
    left -= length;
  }
  return points;
}

// Such as "1–3, 7".
function numberRanges(numbers) {
  const ranges = [];
  for (const number of numbers) {
    if (ranges.at(-1)?.[1] === number - 1) ranges.at(-1)[1] = number;
    else ranges.push([number, number]);
  }
  const texts = ranges.map(([first, last]) => (first === last ? first : `${first}–${last}`));
  return texts.slice(0, 3).join(", ") + (texts.length > 3 ? "…" : "");
}
