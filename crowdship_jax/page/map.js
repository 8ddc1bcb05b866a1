// A map of one plan. Leaflet pans, zooms and shows tiles; one canvas has all the rest, so that a
// day of thousands of stops can be played.

const OSM_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const OSM_CREDIT = '© <a href="https://www.openstreetmap.org/copyright" rel="noreferrer">OpenStreetMap</a> contributors';
const METRES = { km: 1000, mi: 1609.344 };
const REACH = 11; // pixels from the pointer

class PlanMap {
  constructor(plan, viewer, isCompared) {
    this.plan = plan;
    this.viewer = viewer;
    this.canvas = el("canvas", { role: "img", "aria-label": "The routes on a map" });
    this.element = byId("maps").appendChild(el("div.map", {}, this.canvas));
    const isEarth = plan.ground === "earth";
    this.map = L.map(this.element, {
      crs: isEarth ? L.CRS.EPSG3857 : L.CRS.Simple,
      minZoom: isEarth ? 1 : -25,
      maxZoom: isEarth ? 19 : 25,
      zoomSnap: 0.125,
      zoomAnimation: false,
      fadeAnimation: false,
      trackResize: false,
      attributionControl: false,
    }).setView([0, 0], 1);
    this.credit = L.control.attribution({ prefix: false }).addTo(this.map);
    if (plan.is_on_streets) this.credit.addAttribution(OSM_CREDIT);
    this.project();
    this.addControls(isCompared);
    this.map.on("move zoom resize", () => viewer.follow(this));
    this.map.on("click", (event) => viewer.choose(plan, this.find(event.containerPoint)?.choice));
    this.map.on("mousemove", (event) => this.hover(event));
    this.map.on("mouseout movestart", () => showTip());
  }

  // Once, to pixels at zoom 0. Drawing then only scales and shifts.
  project() {
    const { plan } = this;
    this.bounds = L.bounds([]);
    const spot = ([x, y]) => {
      const point = this.map.options.crs.latLngToPoint(L.latLng(y, x), 0);
      this.bounds.extend(point);
      return point;
    };
    for (const route of plan.routes) {
      let from = (route.spot = spot(route.origin));
      for (const stop of route.stops) {
        stop.spot = spot(stop.at);
        stop.path = [from, ...(stop.line ?? []).map(spot), stop.spot];
        from = stop.spot;
      }
    }
    const ofRoutes = this.bounds.isValid() && L.bounds(this.bounds.min, this.bounds.max);
    for (const request of plan.backup) {
      request.spots = request.stops.map((stop) => spot(stop.at));
      request.path = [request.spots[0], ...(request.line ?? []).map(spot), request.spots.at(-1)];
    }
    this.idle = plan.idle.map(({ courier, at }) => ({ courier, spot: spot(at) }));
    // A failed geocode lies an ocean away, and must not set the first view.
    const size = (bounds) => Math.hypot(bounds.getSize().x, bounds.getSize().y);
    this.firstBounds = ofRoutes && size(ofRoutes) > 0 && size(this.bounds) > 12 * size(ofRoutes) ? ofRoutes : this.bounds;
  }

  addControls(isCompared) {
    const add = (position, element) => {
      L.DomEvent.disableClickPropagation(element);
      Object.assign(L.control({ position }), { onAdd: () => element }).addTo(this.map);
      return element;
    };
    const onclick = () => this.fit();
    add("topleft", el("button", { onclick, title: "Show everything", "aria-label": "Show everything" }, "⤢"));
    if (isCompared) {
      const onclick = () => this.viewer.choose(this.plan, this.viewer.choice);
      this.label = add("topright", el("button.label", { onclick }, `${this.plan.label}: ${money(this.plan.cost)}`));
    }
    this.scale = el("span");
    const hasEnds = this.plan.routes.some((route) => route.stops.at(-1).type === "destination");
    const keys = ["■ start", hasEnds && "□ end", "○ pickup", "● delivery"].map((text) => text && el("span", {}, text));
    const backup = this.plan.backup.length > 0 && el("span.backup", {}, "╍ backup");
    add("bottomleft", el("div.legend", {}, keys, backup, this.scale));
  }

  setTiles(url) {
    this.tiles?.remove();
    this.tiles = null;
    if (!url || this.plan.ground !== "earth") return;
    const attribution = url === OSM_TILES ? OSM_CREDIT : "";
    this.tiles = L.tileLayer(url, { maxZoom: 19, attribution }).addTo(this.map);
    this.tiles.once("tileerror", () => showAlert("Some map tiles could not be loaded. The plan is complete without them."));
  }

  fit(bounds = this.bounds) {
    if (!bounds.isValid()) return;
    const corners = [bounds.min, bounds.max].map((point) => this.map.unproject(point, 0));
    const maxZoom = this.plan.ground === "earth" ? 17 : bounds.getSize().equals([0, 0]) ? 6 : 25;
    this.map.fitBounds(corners, { padding: [44, 38], maxZoom, animate: false });
  }

  // Moves only if the points are out of sight, or too close together to tell apart.
  reveal(points) {
    const bounds = L.bounds(points);
    const shown = L.bounds(points.map(this.toScreen()));
    const size = this.map.getSize();
    const isInSight = L.bounds([0, 0], size).contains(shown);
    const extent = Math.max(shown.getSize().x / size.x, shown.getSize().y / size.y);
    if (extent === 0 && !isInSight) this.map.panTo(this.map.unproject(points[0], 0), { animate: false });
    else if (extent > 0 && (!isInSight || extent < 0.3)) this.fit(bounds);
  }

  toScreen() {
    const scale = 2 ** this.map.getZoom();
    const corner = this.map.getPixelBounds().min;
    return ({ x, y }) => L.point(x * scale - corner.x, y * scale - corner.y);
  }

  draw() {
    this.label?.setAttribute("aria-pressed", this.viewer.plan === this.plan);
    const drawing = new MapDrawing(this.canvas, this.toScreen(), this.plan, this.viewer);
    if (this.plan.ground === "sketch") {
      this.scale.textContent = "a sketch from travel times, not a map";
    } else if (this.tiles) {
      this.scale.textContent = "";
    } else {
      const length = roundStep(70 * this.unitsAPixel());
      this.scale.textContent = `a square is ${+length.toPrecision(1)} ${this.plan.unit}`;
      drawing.grid(this.bounds.min ?? L.point(0, 0), length / this.unitsAPixel());
    }
    drawing.all(this.idle);
    this.targets = drawing.targets;
  }

  unitsAPixel() {
    const scale = 2 ** this.map.getZoom();
    if (this.plan.ground !== "earth") return 1 / scale;
    const parallel = Math.cos((this.map.getCenter().lat * Math.PI) / 180);
    return (2 * Math.PI * L.CRS.Earth.R * parallel) / (256 * scale) / METRES[this.plan.unit];
  }

  // What was drawn last lies on top, and a point goes before a line.
  find(pointer) {
    let best = null;
    let least = REACH;
    for (const target of this.targets ?? []) {
      const { points } = target;
      for (let index = Math.min(1, points.length - 1); index < points.length; index++) {
        const distance = index
          ? REACH / 2 + L.LineUtil.pointToSegmentDistance(pointer, points[index - 1], points[index])
          : pointer.distanceTo(points[0]) / 2;
        if (distance <= least && (index || distance < REACH / 2)) [best, least] = [target, distance];
      }
    }
    return best;
  }

  hover(event) {
    const target = this.find(event.containerPoint);
    this.element.classList.toggle("pointing", Boolean(target?.choice));
    showTip(event.originalEvent, target?.lines());
  }

  remove() {
    this.map.remove();
    this.element.remove();
  }
}
