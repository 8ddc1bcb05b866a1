// A saved page has its plans inside; the service's own begins with none.

const viewer = new Viewer(document.documentElement.cloneNode(true));
const savedViews = JSON.parse(byId("plans").textContent);
byId("alert").lastElementChild.onclick = () => showAlert(null);
if (savedViews) {
  byId("viewer").hidden = byId("downloads").hidden = false;
  byId("title").textContent = savedViews[0].name;
  document.title = listed(savedViews[0].name, "crowdship");
  viewer.show(savedViews, []);
} else {
  new Planner(viewer);
}
