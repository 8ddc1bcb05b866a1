// Keeps the maps, the timeline and the panel on one plan, one choice and one minute.

const DOWNLOADS = {
  xlsx: "Manifest for Excel (.xlsx)",
  csv: "Manifest (.csv)",
  html: "This view, as one file (.html)",
  json: "Plan (.json)",
  geojson: "Routes for a GIS (.geojson)",
};

class Viewer {
  // `emptyPage` is this page before anything was shown in it.
  constructor(emptyPage) {
    this.emptyPage = emptyPage;
    this.maps = [];
    this.timeline = new Timeline(this);
    this.panel = new Panel(this);
    byId("play").onclick = () => (this.isPlaying ? this.pause() : this.play());
    byId("time").oninput = (event) => this.setTime(event.target.valueAsNumber);
    byId("whole-day").onclick = () => {
      this.pause();
      this.setTime(null);
    };
    byId("tiles").onchange = () => this.chooseTiles();
    addEventListener("keydown", (event) => {
      if (event.key === "Escape" && this.choice) this.choose(this.plan, null);
    });
    addEventListener("click", (event) => {
      if (event.target !== byId("downloads").firstElementChild) byId("downloads").open = false;
    });
    new ResizeObserver(() => this.resize()).observe(byId("maps"));
  }

  show(views, notes) {
    this.pause();
    for (const map of this.maps.splice(0)) map.remove();
    this.views = views;
    this.plans = views.map((view) => new ShownPlan(view));
    const used = this.plans.filter((plan) => plan.routes.length);
    this.first = used.length ? Math.min(...used.map((plan) => plan.first)) : 0;
    this.last = Math.max(this.first + 1, ...used.map((plan) => plan.last));
    for (const plan of used) plan.firstDay = Math.floor((plan.clock.offset + this.first) / DAY);
    Object.assign(this, { plan: this.plans[0], choice: null, now: null });
    Object.assign(byId("time"), { min: this.first, max: this.last });
    byId("time").disabled = byId("play").disabled = byId("timeline").hidden = !used.length;
    byId("tiles").hidden = this.plan.ground !== "earth";
    byId("break-key").hidden = !this.plan.routes.some((route) => route.breaks.length);
    byId("timeline").scrollTop = 0;
    this.maps = this.plans.map((plan) => new PlanMap(plan, this, views.length > 1));
    this.showTiles();
    this.panel.reset(notes);
    this.choose(this.plan, null);
    this.setTime(null);
    this.draw();
    this.resize();
    this.maps[0].fit(this.maps[0].firstBounds);
  }

  // `choice` is {courier, stop}, or {request} for one left to backup, or nothing.
  choose(plan, choice) {
    const route = plan.route(choice?.courier);
    const isNew = choice?.courier !== this.choice?.courier;
    const stop = route?.stops.includes(choice.stop) ? choice.stop : null;
    Object.assign(this, { plan, choice: choice ? { ...choice, stop } : null });
    const request = !choice?.courier && plan.backup.find((one) => one.request === choice?.request);
    const map = this.maps[this.plans.indexOf(plan)];
    if (route) this.timeline.reveal(route);
    if (route && isNew) map.reveal(route.stops.flatMap((one) => one.path));
    else if (stop) map.reveal([stop.spot]);
    else if (request) map.reveal(request.path);
    this.panel.show();
    this.showDownloads();
    this.redraw();
  }

  setTime(now) {
    this.now = now;
    byId("time").value = now ?? this.first;
    byId("now").textContent = now === null ? "All day" : this.plan.moment(now);
    byId("time").setAttribute("aria-valuetext", byId("now").textContent);
    byId("whole-day").disabled = now === null;
    if (now !== null && !this.choice?.courier) this.timeline.follow(now);
    this.panel.showTime();
    this.redraw();
  }

  play() {
    if (this.now === null || this.now >= this.last) this.setTime(this.first);
    this.isPlaying = true;
    byId("play").textContent = "Pause";
    let before = null;
    const step = (clock) => {
      const seconds = Math.min(clock - (before ?? clock), 500) / 1000;
      before = clock;
      this.setTime(Math.min(this.now + (seconds * (this.last - this.first)) / byId("pace").value, this.last));
      if (this.now < this.last) this.nextStep = requestAnimationFrame(step);
      else this.pause();
    };
    this.nextStep = requestAnimationFrame(step);
  }

  pause() {
    cancelAnimationFrame(this.nextStep);
    this.isPlaying = false;
    byId("play").textContent = "Play";
  }

  // Maps side by side show the same place.
  follow(leader) {
    if (this.isFollowing) return;
    this.isFollowing = true;
    for (const other of this.maps) {
      if (other !== leader) other.map.setView(leader.map.getCenter(), leader.map.getZoom(), { animate: false });
    }
    this.isFollowing = false;
    this.redraw();
  }

  resize() {
    if (!this.maps.length || byId("viewer").hidden) return;
    for (const { map } of this.maps) map.invalidateSize({ animate: false });
    this.redraw();
  }

  redraw() {
    this.nextFrame ??= requestAnimationFrame(() => {
      this.nextFrame = null;
      this.draw();
    });
  }

  draw() {
    if (byId("viewer").hidden) return;
    this.timeline.draw();
    for (const map of this.maps) map.draw();
  }

  async chooseTiles() {
    let url = byId("tiles").value === "osm" ? OSM_TILES : null;
    if (byId("tiles").value === "own") {
      url = await ask("The address of a tile, with {z}, {x} and {y} in it:", "text", this.tiles ?? "");
      const isUsable = /^https?:\/\/.*\{z\}/.test(url) && !/[{}]/.test(url.replace(/\{(-?y|[sxzr])\}/g, ""));
      if (url && !isUsable) showAlert("A tile's address looks like https://tiles.example/{z}/{x}/{y}.png");
      if (!isUsable) url = this.tiles;
    }
    remember("tiles", url);
    this.showTiles(url);
  }

  showTiles(url = recall("tiles")) {
    this.tiles = url;
    byId("tiles").value = !url ? "" : url === OSM_TILES ? "osm" : "own";
    for (const map of this.maps) map.setTiles(url);
    this.redraw();
  }

  showDownloads() {
    const { plan, plans } = this;
    const stem = listed(plan.name || "plan", plans.length > 1 && plan.label.toLowerCase()).replace(/[^\p{L}\p{N}_]+/gu, "-");
    const kinds = Object.entries(DOWNLOADS).filter(([kind]) => kind === "html" || plan.files[kind]);
    fill(byId("downloads").lastElementChild, kinds.map(([kind, words]) => {
      const name = `${stem}${kind === "csv" || kind === "xlsx" ? "-manifest" : ""}.${kind}`;
      return el("button", { onclick: () => download(name, this.file(kind)) }, words);
    }));
  }

  file(kind) {
    if (kind === "xlsx") return Uint8Array.from(atob(this.plan.files.xlsx), (letter) => letter.charCodeAt(0));
    if (kind !== "html") return this.plan.files[kind];
    const page = this.emptyPage.cloneNode(true);
    page.querySelector("#plans").textContent = JSON.stringify(this.views).replaceAll("<", "\\u003c");
    return `<!DOCTYPE html>\n${page.outerHTML}`;
  }
}
