"""The planner's page as one file: for the service, or with plans in it."""

from __future__ import annotations

import base64
import functools
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any

STYLES = ("leaflet/leaflet.css", "page.css", "viewer.css")
# They share one scope, and the last one starts the page.
SCRIPTS = (
    *("dom.js", "plan.js", "map.js", "drawing.js", "timeline.js", "panel.js", "viewer.js"),
    *("client.js", "settings.js", "review.js", "planner.js", "start.js"),
)
NO_PLANS = '<script id="plans" type="application/json">null</script>'


def page_text(views: Sequence[Any] | None = None) -> str:
    """With `views`, it shows those and needs no service."""
    if views is None:
        return _empty_page()
    data = json.dumps(views, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return _empty_page().replace(NO_PLANS, NO_PLANS.replace("null", data), 1)


@functools.cache
def _empty_page() -> str:
    library = _read("leaflet/leaflet.js").partition("//# sourceMappingURL")[0]
    library = f"/*\n{_read('leaflet/LICENSE')}*/\n{library}"
    script = '(() => {\n"use strict";\n' + "\n".join(map(_read, SCRIPTS)) + "})();"
    style = "\n".join(map(_read, STYLES))
    # No other script can run, whatever a plan's text holds. Images are the tiles that users choose.
    policy = (
        f"default-src 'none'; script-src {_hash(library)} {_hash(script)}; "
        f"style-src {_hash(style)}; img-src data: http: https:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'"
    )
    parts = {"policy": policy, "style": style, "library": library, "script": script}
    return Template(_read("page.html")).substitute(parts, plans=NO_PLANS)


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
