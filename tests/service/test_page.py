"""The page in headless Chromium, used as a planner would."""

import csv
import io
import json
import os
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright

import crowdship_jax as cs
from crowdship_jax.plan import make_plan
from tests.live.days import live_day
from tests.service.running import PATIENCE, Server, wait_for

MARKUP = "<img src=x onerror=alert(1)>"
CLOSING = "</script><script>alert(2)</script><!--"
ORDERS = f"""Nummer;Van lat;Van lon;Naar lat;Naar lon;kg;ready;Klaar voor
{MARKUP};52,376;4,881;52,343;4,882;1;08:30;09:30
b;52,356;4,893;52,340;4,881;2;08:30;10:00
piano;52,376;4,881;52,366;4,923;200;08:30;11:00
d;52,360;4,890;52,370;4,900;light;08:30;11:00
"""
COURIERS = f"id,origin_lat,origin_lon,start,end,capacity\n{CLOSING},52.37,4.88,08:00,12:00,8\n"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not path:
        assert not os.environ.get("CI"), "Chromium is not installed."
        pytest.skip("Chromium is not installed; in Debian: apt-get install chromium")
    expect.set_options(timeout=1000 * PATIENCE)
    # The page needs no name looked up, and nor then does the browser get any.
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-gpu"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def page(browser):
    """No script may fail or be refused, no dialog open, and no request leave this machine."""
    troubles = []
    with browser.new_context(viewport={"width": 1200, "height": 800}) as context:
        page = context.new_page()
        page.on("pageerror", troubles.append)
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Content Security" in line.text and troubles.append(line))
        local = "http://127.0.0.1:", "file:", "data:", "blob:"
        page.on("request", lambda sent: sent.url.startswith(local) or troubles.append(sent.url))
        yield page
        assert page.locator("img:not(.leaflet-tile)").count() == 0
    assert troubles == []


def give(page, where="#files", **files):
    payloads = [
        {"name": name, "mimeType": "text/plain", "buffer": content.encode()}
        for name, content in files.items()
    ]
    page.set_input_files(where, payloads)


def click(page, name):
    page.get_by_role("button", name=name).first.click()


def downloaded(page, words):
    page.click("#downloads summary")
    with page.expect_download() as download:
        click(page, words)
    return download.value.path().read_bytes()


def picture(page, selector=".map canvas"):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator(selector).first.evaluate("(canvas) => canvas.toDataURL()")


def saved(page, plan, path):
    plan.save(path)
    page.goto(path.as_uri())


def test_from_a_foreign_export_to_a_manifest(page, server, tmp_path):
    page.goto(server.url)
    give(page, **{f"{MARKUP}.csv": ORDERS, "bikes.csv": COURIERS})
    expect(page.locator("#solve")).to_be_disabled()
    page.get_by_label("Nummer is read as").select_option("id")
    expect(page.get_by_label("The column for id")).to_have_count(0)
    expect(page.locator(".note.fault button")).to_have_count(0)  # "Van" could be either end
    for axis in "lat", "lon":
        page.get_by_label(f"The column for pickup_{axis}").select_option(f"Van {axis}")
        expect(page.get_by_label(f"Van {axis} is read as")).to_have_value(f"pickup_{axis}")
    click(page, "Use the 2 suggested columns")
    expect(page.get_by_label("Naar lat is read as")).to_have_value("delivery_lat")
    click(page, "Read “Klaar voor” as due")
    expect(page.get_by_label("Klaar voor is read as")).to_have_value("due")
    expect(page.locator("td.fault")).to_have_text("light")
    expect(page.locator("tr:has(td.fault) th")).to_have_text("5")
    click(page, "Skip the faulty rows")
    expect(page.locator(".verdict")).to_have_text("Ready to plan 3 requests with 1 courier")
    page.fill("#setting-fleet", "2")
    click(page, "Plan routes")

    expect(page.locator("#figures")).to_contain_text("1 of 2")
    page.locator(".row.courier").click()
    expect(page.locator(".heading h2")).to_contain_text(CLOSING)
    shown = page.locator(".row.stop .text").all_inner_texts()
    manifest = list(csv.DictReader(io.StringIO(downloaded(page, "Manifest (.csv)").decode())))
    words = {"pickup": "Pick up", "delivery": "Deliver"}
    assert shown == [f"{words[row['type']]} {row['request']}" for row in manifest[:4]]
    assert f"Deliver {MARKUP}" in shown and manifest[4]["request"] == "piano"
    workbook = openpyxl.load_workbook(io.BytesIO(downloaded(page, "Manifest for Excel")))
    assert [cell.value for cell in workbook.active["C"][1:]] == [row["request"] for row in manifest]
    click(page, "Backup (1)")
    expect(page.locator(".row.backup")).to_contain_text(re.compile("piano · Too heavy.*weighs 200"))
    (tmp_path / "saved.html").write_bytes(downloaded(page, "This view"))

    page.reload()
    give(page, **{"tomorrow.csv": ORDERS, "bikes.csv": COURIERS})
    expect(page.locator(".verdict")).to_have_text("Ready to plan 3 requests with 2 couriers")

    with page.expect_download() as download:
        click(page, "Save the settings")
    settings = download.value.path()
    (tmp_path / "orders.csv").write_text(ORDERS)
    with pytest.warns(UserWarning, match="skipped faulty rows"):
        assert cs.read(tmp_path / "orders.csv", settings=settings).num_requests == 3
    click(page, "Reset")
    expect(page.locator("#solve")).to_be_disabled()
    give(page, "#more-files", **{"settings.json": settings.read_text()})
    expect(page.locator("#solve")).to_be_enabled()
    give(page, "#more-files", **{"large.csv": ORDERS * 9000})
    expect(page.locator("#alert")).to_contain_text("over the limit of 1 MB")
    page.fill("#setting-fleet", "5")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text("5 couriers")

    page.goto((tmp_path / "saved.html").as_uri())
    page.locator(".row.courier").click()
    assert page.locator(".row.stop .text").all_inner_texts() == shown


def test_the_example_becomes_a_map_whose_parts_are_linked(page, server):
    page.goto(server.url)
    click(page, "A morning in Amsterdam")
    expect(page.locator("#figures")).to_contain_text("of 36")
    names, whole = page.locator(".row.courier b").all_inner_texts(), picture(page)
    page.locator("#timeline canvas").click(position={"x": 20, "y": 24 + 20 + 10})
    expect(page.locator(".heading .text")).to_have_text(names[1])
    assert picture(page) != whole

    stops = page.locator(".row.stop").count()
    page.focus("#time")
    page.keyboard.press("End")
    expect(page.locator(".row.stop.done")).to_have_count(stops)
    page.keyboard.press("Home")
    expect(page.locator(".row.stop.done")).to_have_count(0)
    began, still = page.inner_text("#now"), picture(page, "#timeline canvas")
    page.select_option("#pace", label="Fast")
    page.click("#play")
    expect(page.locator("#now")).not_to_have_text(began)
    click(page, "Pause")
    assert picture(page, "#timeline canvas") != still


def test_a_live_day_shows_the_policy_beside_myopic(page, server):
    data = live_day(2, requests=12, hours=1)
    page.goto(server.url)
    give(page, **{"day.json": json.dumps(data)})
    click(page, "Plan routes")
    costs = [cs.simulate(cs.from_dict(data), policy=policy).cost for policy in (None, "myopic")]
    labels = [f"Learned policy: {costs[0]:.2f}", f"Myopic: {costs[1]:.2f}"]
    expect(page.locator(".map .label")).to_have_text(labels)
    click(page, labels[1])
    assert json.loads(downloaded(page, "Plan (.json)"))["details"]["policy"] == "myopic"


def test_stop_frees_the_core_and_a_refusal_is_shown(page, server, problem):
    page.goto(server.url)
    give(page, **{"problem.json": json.dumps(problem)})
    page.fill("#seconds", "301")
    click(page, "Plan routes")
    expect(page.locator("#alert")).to_contain_text("over the limit of 300")
    page.fill("#seconds", "300")
    click(page, "Plan routes")
    expect(page.locator("#stage")).to_contain_text("best cost so far")
    click(page, "Stop")
    wait_for(lambda: server.load() == (0, 0))
    expect(page.locator("#solve")).to_be_enabled()


def test_the_page_asks_for_the_token(page, tmp_path):
    (tmp_path / "token").write_text("open-sesame")
    with Server(tmp_path, "--token-file", "token") as server:
        page.goto(server.url)
        give(page, **{"couriers.csv": COURIERS})
        for question, token in ("needs its token", "open"), ("is wrong", "open-sesame"):
            page.get_by_label(question).fill(token)
            page.keyboard.press("Enter")
        expect(page.locator("#findings")).to_contain_text("No sheet holds the requests")


def one_trip(metric="haversine", **more):
    ends = [[4.9, 52.35], [4.9, 52.37]] if metric != "matrix" else [0, 1]
    request = {"id": MARKUP, "pickup": {"at": ends[0]}, "delivery": {"at": ends[1]}}
    couriers = [{"id": CLOSING, "origin": ends[0], "start": "2026-03-14T23:55"}]
    data = {"metric": metric, "requests": [request | {"backup_cost": 9}], "couriers": couriers}
    return cs.from_dict(data | more)


@pytest.mark.parametrize(
    ("problem", "legend"),
    [
        (one_trip(), "a square is"),
        (one_trip("matrix", minutes=[[0, 8], [8, 0]]), "not a map"),
    ],
)
def test_a_saved_plan_needs_no_service_and_its_map_can_be_clicked(page, tmp_path, problem, legend):
    saved(page, make_plan(problem, [[0, 1]]), tmp_path / "plan.html")
    expect(page.locator(".legend")).to_contain_text(legend)
    page.locator(".map").hover()  # the middle of the one trip
    expect(page.locator("#tip")).to_contain_text(CLOSING)
    page.locator(".map").click()
    expect(page.locator(".row.stop > b")).to_have_text(["23:55", "00:04 +1d"])
    assert MARKUP in downloaded(page, "Manifest (.csv)").decode()


def test_breaks_windows_and_descriptions_are_shown_as_text(page, tmp_path):
    lunch = {"id": 1, "service": 1800, "time_windows": [[3600, 3600]]}
    job = {"id": 5, "location_index": 1, "description": MARKUP}
    data = {
        "vehicles": [{"id": 7, "start_index": 0, "description": CLOSING, "breaks": [lunch]}],
        "jobs": [job | {"time_windows": [[60, 120], [7200, 9000]]}, job | {"id": 6}],
        "matrix": [[0, 600], [600, 0]],
    }
    saved(page, make_plan(cs.from_dict(data), [[2]]), tmp_path / "plan.html")
    expect(page.locator("#figures dd").first).to_have_text("600.00")
    expect(page.locator(".row.courier")).to_contain_text(CLOSING)
    page.fill("#search", "onerror")
    page.locator(".row.courier").click()
    pause, stop = page.locator("#list .row").all_inner_texts()
    assert "Break, 30 min\nmin 60" in pause
    assert MARKUP in stop and "min 1–2 or min 120–150 · waits 80 min" in stop


def test_plans_with_no_routes_or_no_requests_are_shown(page, tmp_path):
    saved(page, make_plan(one_trip(), []), tmp_path / "backup.html")
    page.locator(".row.backup").click()
    expect(page.locator('.row.backup[aria-current="true"]')).to_contain_text(MARKUP)
    empty = cs.from_dict({"requests": [], "couriers": []})
    saved(page, make_plan(empty, []), tmp_path / "empty.html")
    expect(page.locator("#list")).to_have_text("No courier has a route.")


def test_tiles_are_fetched_only_once_they_are_chosen(page, tmp_path):
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        threading.Thread(target=tiles.serve_forever, daemon=True).start()
        saved(page, make_plan(one_trip(), [[0, 1]]), tmp_path / "plan.html")
        expect(page.locator(".leaflet-tile")).to_have_count(0)
        page.select_option("#tiles", "own")
        page.get_by_label("address").fill(f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}")
        page.keyboard.press("Enter")
        expect(page.locator("#alert")).to_contain_text("complete without them")
        tiles.shutdown()
    zoom, x, _ = map(int, asked[0][1:].split("/"))
    assert x / 2**zoom * 360 - 180 == pytest.approx(4.9, abs=0.1)
