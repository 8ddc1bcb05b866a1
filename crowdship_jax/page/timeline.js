// A row for each courier's day. The canvas stays in place and draws the rows that are in sight.

const ROW = 20;
const AXIS = 24;
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, DAY];

class Timeline {
  constructor(viewer) {
    this.viewer = viewer;
    this.element = byId("timeline");
    [this.canvas, this.spacer] = this.element.children;
    this.element.onscroll = () => this.draw();
    this.canvas.onclick = (event) => {
      const { route, stop, minute } = this.find(event);
      if (route) viewer.choose(viewer.plan, { courier: route.courier, stop });
      else if (minute !== null) viewer.setTime(minute);
    };
    this.canvas.onmousemove = (event) => {
      const { route, stop } = this.find(event);
      const lines = stop ? viewer.plan.stopLines(route, stop) : route && [route.courier, viewer.plan.routeLine(route)];
      showTip(event, lines);
    };
    this.canvas.onmouseleave = () => showTip();
  }

  get labelWidth() {
    return Math.min(110, this.canvas.clientWidth / 4);
  }

  x(minute) {
    const { first, last } = this.viewer;
    return this.labelWidth + ((minute - first) / (last - first)) * (this.canvas.clientWidth - this.labelWidth - 16);
  }

  find({ offsetX, offsetY }) {
    const { first, last, plan } = this.viewer;
    const share = (offsetX - this.x(first)) / (this.x(last) - this.x(first));
    const minute = share < 0 ? null : first + Math.min(share, 1) * (last - first);
    const route = offsetY > AXIS ? plan.routes[Math.floor((offsetY - AXIS + this.element.scrollTop) / ROW)] : null;
    const stop = route?.stops.find((one) => this.x(one.leave) <= offsetX && offsetX <= this.x(one.departure) + 2);
    return { route, stop, minute };
  }

  reveal(route) {
    const { element } = this;
    const top = this.viewer.plan.routes.indexOf(route) * ROW;
    const room = element.clientHeight - AXIS - ROW;
    if (top < element.scrollTop || top > element.scrollTop + room) element.scrollTop = top - room / 2;
  }

  // Once most of the rows in sight are not at work, on to those that are.
  follow(now) {
    const { routes } = this.viewer.plan;
    const works = routes.map((route) => Number(route.start <= now && now <= route.finish));
    const rows = Math.floor((this.element.clientHeight - AXIS) / ROW);
    const working = (first) => works.slice(first, first + rows).reduce((sum, one) => sum + one, 0);
    const best = works.reduce((found, one, row) => (one && working(row) > working(found) ? row : found), 0);
    if (2 * working(Math.round(this.element.scrollTop / ROW)) < working(best)) this.element.scrollTop = best * ROW;
  }

  draw() {
    const { plan, now, choice } = this.viewer;
    const whole = AXIS + plan.routes.length * ROW + 4;
    const shown = Math.min(whole, Math.floor(parseFloat(getComputedStyle(this.element).maxHeight)));
    this.canvas.style.height = `${shown}px`;
    this.spacer.style.height = `${whole - shown}px`;
    const { context, width, height } = freshContext(this.canvas);
    const slider = byId("time").style; // its thumb is 16 pixels wide, and its row begins at 10
    slider.marginLeft = `${this.labelWidth - 18}px`;
    slider.flexBasis = `${width - this.labelWidth}px`;
    const ticks = this.ticks(width);
    context.fillStyle = "#eef1f5";
    for (const minute of ticks) context.fillRect(Math.round(this.x(minute)), 0, 1, height);
    const { scrollTop } = this.element;
    for (let row = Math.floor(scrollTop / ROW); row < plan.routes.length && row * ROW < scrollTop + height; row++) {
      const route = plan.routes[row];
      this.row(context, route, AXIS + row * ROW - scrollTop, route.courier === choice?.courier);
    }
    context.fillStyle = "#fff";
    context.fillRect(0, 0, width, AXIS - 2);
    Object.assign(context, { fillStyle: QUIET, font: font(11), textAlign: "left" });
    context.fillText(plan.clock.form === "minutes" ? "minute" : plan.date, 10, AXIS / 2);
    context.textAlign = "center";
    for (const minute of ticks) context.fillText(plan.time(minute), this.x(minute), AXIS / 2);
    if (now !== null) {
      context.fillStyle = INK;
      context.fillRect(this.x(now) - 1, AXIS - 4, 2, height);
    }
  }

  ticks(width) {
    const { first, last, plan } = this.viewer;
    const least = ((last - first) * 76) / Math.max(width - this.labelWidth, 1);
    const step = plan.clock.form === "minutes"
      ? roundStep(Math.max(least, 1))
      : CLOCK_STEPS.find((one) => one >= least) ?? DAY * roundStep(least / DAY);
    const { offset } = plan.clock;
    const ticks = [];
    for (let minute = Math.ceil((first + offset) / step) * step - offset; minute <= last; minute += step) ticks.push(minute);
    return ticks;
  }

  // The shift is a thin line, riding a pale bar, and the work at a stop a dark one.
  row(context, route, top, isChosen) {
    const middle = top + ROW / 2;
    const bar = (from, to, thickness, colour, alpha = 1, least = 0) => {
      Object.assign(context, { fillStyle: colour, globalAlpha: alpha });
      context.fillRect(this.x(from), middle - thickness / 2, Math.max(this.x(to) - this.x(from), least), thickness);
      context.globalAlpha = 1;
    };
    if (isChosen) {
      context.fillStyle = "#e7effc";
      context.fillRect(0, top, this.canvas.clientWidth, ROW);
    }
    bar(route.start, Math.min(route.end ?? route.finish, this.viewer.last), 2, "#c3cbd6");
    for (const stop of route.stops) {
      bar(stop.leave, stop.arrival, 9, route.colour, stop.request == null ? 0.2 : 0.42);
      if (stop.number) bar(stop.begin, stop.departure, 14, stop.minutes_late ? BACKUP : route.colour, 1, 2);
      if (stop === this.viewer.choice?.stop) bar(stop.begin, stop.departure, 18, INK, 1, 3);
    }
    for (const pause of route.breaks) {
      bar(pause.begin, pause.end, 11, QUIET);
      bar(pause.begin, pause.end, 8, "#fff");
    }
    context.save();
    context.beginPath();
    context.rect(0, top, this.labelWidth - 6, ROW);
    context.clip();
    Object.assign(context, { fillStyle: route.isLate ? BACKUP : INK, font: font(12, isChosen ? 600 : 400), textAlign: "left" });
    context.fillText(route.courier, 10, middle);
    context.restore();
  }
}
