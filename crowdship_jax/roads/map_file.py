"""OSRM in this process, on a map file that is prepared once for each profile."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.roads.backend import Backend, RoadsUnavailable
from crowdship_jax.solving.cache import open_cache

SUFFIXES = (".pbf", ".osm", ".osm.bz2")
FOLDER = "maps-1"  # the number is the layout's version
KEPT = 9  # prepared maps: three files with all their profiles
BASE, SIZES = "map.osrm", "sizes.json"
log = logging.getLogger("crowdship_jax.roads")


class MapFile(Backend):
    tile = 500  # so that Ctrl-C and other threads get their turn

    def __init__(self, path: Path, profile: str) -> None:
        self.name, self._path, self._profile = str(path), path.absolute(), profile
        if not os.path.isfile(path):
            raise CrowdshipError(
                f"{path}: no such file. Roads come from a .osm.pbf file, or from the URL of an "
                "OSRM server, such as http://localhost:5000."
            )
        if not path.name.lower().endswith(SUFFIXES):
            raise CrowdshipError(f"{path}: a map is a .osm.pbf, .osm or .osm.bz2 file.")
        self._package = _bindings()
        self._lock = threading.Lock()
        self._engines: list[Any] = []  # one, once it is loaded
        weakref.finalize(self, self._engines.clear)  # the bindings complain of one left at exit

    def ask_table(self, points: np.ndarray, sources: range, targets: range) -> Any:
        options = {"sources": list(sources), "destinations": list(targets)}
        return self._ask("Table", points, annotations=["duration", "distance"], **options)

    def ask_route(self, points: np.ndarray) -> Any:
        options = {"geometries": "geojson", "overview": "false", "continue_straight": False}
        return self._ask("Route", points, steps=True, **options)

    def _ask(self, service: str, points: np.ndarray, **options: Any) -> Any:
        import osrm

        self.prepare()
        places = [osrm.Coordinate((lon, lat)) for lon, lat in points.round(6).tolist()]
        parameters = getattr(osrm, f"{service}Parameters")
        try:
            return getattr(self._engines[0], service)(
                parameters(coordinates=places, generate_hints=False, **options)
            )
        except RuntimeError as error:
            code, _, message = str(error).partition(" - ")
            raise self.refusal(code, message) from None

    def prepare(self) -> None:
        with self._lock:
            if not self._engines:
                try:
                    self._engines.append(self._load())
                except (OSError, RuntimeError) as error:
                    raise RoadsUnavailable(f"{self.name}: cannot prepare it: {error}.") from None

    def _load(self) -> Any:
        import osrm

        if cache := open_cache():
            cache.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            (maps := cache.folder / FOLDER).mkdir(exist_ok=True)
        else:
            self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            maps = Path(self._scratch.name)
        with self._path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()[:32]
        folder = maps / f"{content}-{self._profile}-{metadata.version('osrm-bindings')}"
        with FileLock(f"{folder}.lock"):
            if not _is_whole(folder):
                self._build(folder)
            os.utime(folder)  # marks it as used
            options = {"algorithm": "CH", "use_shared_memory": False, "use_mmap": True}
            engine = osrm.OSRM(storage_config=str(folder / BASE), **options)
        _drop_least_used(maps)
        return engine

    def _build(self, folder: Path) -> None:
        """In a draft, so that a folder of that name is always complete."""
        log.info(f"Preparing {self.name} for {self._profile}, once.")
        draft = Path(f"{folder}.draft")
        for leftover in draft, folder:
            shutil.rmtree(leftover, ignore_errors=True)
        draft.mkdir()
        try:
            suffix = next(one for one in SUFFIXES if self._path.name.lower().endswith(one))
            source = draft / f"source{suffix}"  # OSRM goes by the suffix, in lower case
            try:
                source.symlink_to(self._path)
            except OSError:
                shutil.copyfile(self._path, source)
            profile = self._package / "share" / "profiles" / f"{self._profile}.lua"
            self._run("extract", "--profile", profile, "--output", draft / BASE, source)
            self._run("contract", draft / BASE)
            source.unlink()
            (draft / SIZES).write_text(json.dumps(_sizes(draft)))
            draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _run(self, step: str, *arguments: object) -> None:
        # The package's own launcher would leave the program running after Ctrl-C.
        libraries = self._package.parent / "osrm_bindings.libs"  # Windows finds them by PATH
        # With several threads, OSRM makes another graph of the same map each time.
        options = "--verbosity", "ERROR", "--threads", "1"
        done = subprocess.run(
            [self._package / "bin" / f"osrm-{step}", *options, *map(str, arguments)],
            capture_output=True,
            text=True,
            errors="replace",
            env=os.environ | {"PATH": f"{libraries}{os.pathsep}{os.environ.get('PATH', '')}"},
            stdin=subprocess.DEVNULL,
        )
        if done.returncode:
            lines = (done.stdout + done.stderr).strip().splitlines()
            said = re.sub(r"^.*(\]|what\(\):) +|\x1b\[\d*m", "", lines[-1]) if lines else ""
            raise CrowdshipError(
                f"{self.name}: OSRM cannot prepare it for {self._profile}: "
                f"{said[:200] or f'status {done.returncode}'!r}. Check that it is a whole "
                "OpenStreetMap extract, and that memory and disk suffice."
            )


def _bindings() -> Path:
    """The package's folder. Another project's module has the same name, but no programs."""
    spec = util.find_spec("osrm")
    if spec and spec.origin and (Path(spec.origin).parent / "bin").is_dir():
        return Path(spec.origin).parent
    python = " on Python 3.12 or later" * (sys.version_info < (3, 12))
    raise CrowdshipError(
        f"A map file needs OSRM: pip install 'crowdship-jax[roads]'{python}. Or give the URL of "
        "an OSRM server."
    )


def _sizes(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_size for path in folder.glob(f"{BASE}*")}


def _is_whole(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / SIZES).read_text()) == _sizes(folder))
    except (OSError, ValueError):
        return False


def _drop_least_used(maps: Path) -> None:
    try:
        used = {path: path.stat().st_mtime for path in maps.iterdir() if path.is_dir()}
    except OSError:  # another process is at it too
        return
    for path in sorted(used, key=used.__getitem__)[:-KEPT]:
        shutil.rmtree(path, ignore_errors=True)
