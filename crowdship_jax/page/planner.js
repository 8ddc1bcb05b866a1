// From files to a plan. The service keeps nothing, so every call sends the files again.

const SCREENS = ["start", "review", "viewer"];

class Planner {
  constructor(viewer) {
    this.viewer = viewer;
    this.openParts = new Set();
    for (const screen of SCREENS) byId(`show-${screen}`).onclick = () => this.show(screen);
    for (const id of ["files", "more-files"]) {
      byId(id).onchange = ({ target }) => {
        this.attempt(this.take([...target.files], id === "more-files"));
        target.value = "";
      };
    }
    for (const button of byId("examples").children) {
      button.onclick = () => this.attempt(this.takeExample(button.dataset.example));
    }
    byId("solving").onsubmit = (event) => {
      event.preventDefault();
      this.attempt(this.solve());
    };
    byId("live").onchange = () => this.show();
    byId("stop").onclick = () => this.solving?.abort();
    this.acceptDrops();
    this.show("start");
  }

  acceptDrops() {
    const mark = (isOver) => document.body.classList.toggle("dragging", isOver);
    addEventListener("dragover", (event) => {
      event.preventDefault();
      mark(true);
    });
    addEventListener("dragleave", () => mark(false));
    addEventListener("drop", (event) => {
      event.preventDefault();
      mark(false);
      this.attempt(this.take([...event.dataTransfer.files], this.screen === "review"));
    });
  }

  attempt(work) {
    showAlert(null);
    return work.catch((error) => error.name === "AbortError" || showAlert(error.message));
  }

  show(screen = this.screen) {
    this.screen = screen;
    const problem = this.review?.problem;
    for (const name of SCREENS) {
      byId(name).hidden = name !== screen;
      byId(`show-${name}`).setAttribute("aria-current", name === screen);
    }
    if (screen !== "viewer") this.viewer.pause();
    byId("steps").hidden = !this.review;
    byId("show-viewer").disabled = !this.hasPlan;
    byId("solving").hidden = screen === "start";
    byId("solve").disabled = !problem || Boolean(this.solving);
    byId("solve").textContent = this.hasPlan ? "Plan again" : "Plan routes";
    byId("live-choice").hidden = !problem?.is_live;
    byId("seconds-choice").hidden = this.isLive;
    byId("downloads").hidden = screen !== "viewer";
    byId("title").textContent = (screen !== "start" && problem?.name) || "";
  }

  get isLive() {
    return Boolean(this.review?.problem?.is_live) && byId("live").checked;
  }

  async take(files, addsToOthers) {
    if (!files.length) return;
    const saved = files.find((file) => /^settings.*\.json$/i.test(file.name));
    const added = await Promise.all(files.filter((file) => file !== saved).map(encodedFile));
    const { version, ...settings } = saved ? JSON.parse(await saved.text()) : {};
    if (!addsToOthers && !added.length) throw new Error("Drop the requests and couriers too, or first.");
    if (!addsToOthers) return this.begin(added, saved && settings);
    if (saved) this.upload.settings = settings;
    const kept = this.upload.files.filter((file) => !added.some(({ name }) => name === file.name));
    this.upload.files = [...kept, ...added];
    return this.read();
  }

  async takeExample(name) {
    const files = await (await call(`page/examples/${name}`)).json();
    this.upload = { name, files, roles: {}, settings: {} };
    await this.read();
    await this.solve();
  }

  // Files with the headings of an earlier plan get its settings.
  async begin(files, settings) {
    this.upload = { files, roles: {}, settings: settings ?? {} };
    await this.read();
    const earlier = !settings && this.layout && recall(this.layout);
    if (!earlier || !Object.keys(earlier).length) return;
    this.upload.settings = earlier;
    await this.read("These headings were seen before, so their settings are in use again. “Reset” drops them.");
  }

  get layout() {
    const headings = Object.values(this.review.sheets).map((sheet) => sheet.columns.map((column) => column.heading));
    return headings.length > 0 && `settings for ${JSON.stringify(headings)}`;
  }

  async read(remark) {
    this.solving?.abort();
    this.reading?.abort();
    const reading = (this.reading = new AbortController());
    const sent = JSON.stringify(this.upload);
    byId("review").setAttribute("aria-busy", true);
    try {
      const response = await call("page/read", { method: "POST", body: sent, signal: reading.signal });
      Object.assign(this, { review: await response.json(), accepted: sent, hasPlan: false });
    } catch (error) {
      // Such as a file that is too large: go back to what the screen shows.
      if (reading === this.reading && this.review) {
        this.upload = JSON.parse(this.accepted);
        this.showReview(this.screen);
      }
      throw error;
    } finally {
      if (reading === this.reading) byId("review").setAttribute("aria-busy", false);
    }
    if (remark) this.review.warnings.unshift({ text: remark });
    this.showReview();
  }

  showReview(screen = "review") {
    const { review, upload } = this;
    const reread = () => this.attempt(this.read());
    const change = (edit) => {
      edit(upload.settings);
      reread();
    };
    const setRole = (source, role) => {
      for (const [other, held] of Object.entries(upload.roles)) if (held === role && !["table", "unused"].includes(role)) delete upload.roles[other];
      upload.roles[source] = role;
      reread();
    };
    const remove = (name) => {
      upload.files = upload.files.filter((file) => file.name !== name);
      if (upload.files.length) return reread();
      this.review = null;
      this.show("start");
    };
    keepingPlace(() => {
      fill(byId("findings"), findings(review, change));
      fill(byId("roles"), fileLines(upload.files, review.roles, setRole, remove));
      fill(byId("settings"), settingsForm(review, upload.settings, this.openParts, change));
    });
    this.show(screen);
  }

  async solve() {
    // A setting that was typed just before the click is still being read.
    while (byId("review").getAttribute("aria-busy") === "true") await new Promise((resume) => setTimeout(resume, 30));
    if (!this.review.problem || this.solving) return;
    const query = new URLSearchParams(this.isLive ? { live: true } : {});
    if (!this.isLive && byId("seconds").value) query.set("time_limit", byId("seconds").value);
    const { signal } = (this.solving = new AbortController());
    this.showProgress({ stage: "Sending" });
    this.show();
    try {
      const response = await call(`page/plan?${query}`, { method: "POST", body: JSON.stringify(this.upload), signal });
      for await (const line of jsonLines(response)) {
        if (line.error) throw new Error(line.error);
        if (line.views) return this.showPlans(line);
        this.showProgress(line);
      }
      throw new Error("The service broke off before the plan was made.");
    } finally {
      this.solving = null;
      this.showProgress(null);
      this.show();
    }
  }

  showProgress(progress) {
    byId("progress").hidden = !progress;
    const { stage, done, cost } = progress ?? {};
    byId("stage").textContent = listed(stage, cost != null && `best cost so far ${money(cost)}`);
    const bar = byId("progress").querySelector("progress");
    if (done == null) bar.removeAttribute("value");
    else bar.value = done;
  }

  showPlans({ views, warnings }) {
    if (this.layout) remember(this.layout, lasting(this.upload.settings));
    this.hasPlan = true;
    this.showProgress(null);
    this.show("viewer");
    this.viewer.show(views, [...warnings, ...this.review.warnings.map((note) => note.text)]);
  }
}

// Building the screen anew must not cost the user the focus, half-typed text or a scrolled table.
function keepingPlace(build) {
  const { id, value, tagName } = document.activeElement;
  const tables = () => [...document.querySelectorAll(".sheet > div")];
  const scrolled = tables().map((table) => table.scrollLeft);
  if (id.startsWith("setting-")) byId(id).onchange = null; // removing it counts as leaving it
  build();
  for (const [index, table] of tables().entries()) table.scrollLeft = scrolled[index] ?? 0;
  const again = /^(setting|column)-/.test(id) && byId(id);
  if (!again) return;
  again.focus({ preventScroll: true });
  if (tagName === "INPUT" && again.type !== "checkbox" && again.value !== value) {
    again.value = value;
    again.onblur = again.onchange;
  }
}
