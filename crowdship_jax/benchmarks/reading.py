"""How reading grows with the rows, and how soon input past a limit is refused."""

from __future__ import annotations

import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from crowdship_jax.benchmarks.common import Bench, print_table
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits, read
from crowdship_jax.formats.cells.sheets import csv_bytes, workbook_bytes
from crowdship_jax.formats.problems.writing import write_problem

MEMORY_CAP = 2 * 10**9
CAPPED_COMMAND = (
    f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({MEMORY_CAP}, {MEMORY_CAP})); "
    "from crowdship_jax.cli import main; raise SystemExit(main())"
)


def growth(bench: Bench) -> None:
    sizes, rows = (limits.MAX_REQUESTS // 10, limits.MAX_REQUESTS), []
    with tempfile.TemporaryDirectory() as folder:
        few, many = (_in_every_format(Path(folder, str(size)), size) for size in sizes)
        for name in few:
            seconds = _seconds(few[name], 3), _seconds(many[name], 3)
            megabytes = _megabytes(few[name]), _megabytes(many[name])
            rows.append([name, *_with_ratio(*seconds), *_with_ratio(*megabytes)])
    header = [f"{size:,} orders, {unit}" for unit in ("CPU s", "MB") for size in sizes]
    print_table(["Format", *header[:2], "Ratio", *header[2:], "Ratio"], rows)


def refusals(bench: Bench) -> None:
    """The whole command, start-up included, with its memory capped."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, path in _past_the_limits(Path(folder)):
            command = [sys.executable, "-c", CAPPED_COMMAND, "convert", str(path), f"{path}.json"]
            started, used = time.perf_counter(), _children_seconds()
            done = subprocess.run(command, capture_output=True, text=True)
            seconds = time.perf_counter() - started, _children_seconds() - used
            if done.returncode != 2 or "limit" not in done.stderr.replace(folder, ""):
                raise CrowdshipError(f"{name}: not refused for its size. {done.stderr[-300:]}")
            rows.append([name, *(f"{spent:.2f}" for spent in seconds)])
    print_table(["Input past a limit", "Seconds", "CPU seconds"], rows)


def _export(count: int) -> dict[str, list[list[object]]]:
    """Clock times, foreign headings and a column to ignore, with a courier for five orders."""
    rng = random.Random(0)

    def point() -> list[float]:
        return [round(52.3 + rng.random() / 10, 5), round(4.8 + rng.random() / 10, 5)]

    def window(hours: int) -> list[str]:
        hour, minute = rng.randrange(8, 18), rng.randrange(60)
        return [f"{hour:02}:{minute:02}", f"{hour + hours:02}:{minute:02}"]

    orders = "order_id pick_up_lat pick_up_lng drop_off_lat drop_off_lng ready_time deadline note"
    couriers = "courier_id on_lat on_lng on_time off_time"
    return {
        "requests": [
            [*orders.split()],
            *([f"o{n}", *point(), *point(), *window(1), "ring"] for n in range(count)),
        ],
        "couriers": [
            [*couriers.split()],
            *([f"c{n}", *point(), *window(4)] for n in range(count // 5)),
        ],
    }


def _write_folder(folder: Path, **files: bytes) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / f"{name}.csv").write_bytes(content)
    return folder


def _in_every_format(folder: Path, count: int) -> dict[str, Path]:
    sheets = _export(count)
    _write_folder(folder, **{name: csv_bytes(rows) for name, rows in sheets.items()})
    (folder / "day.xlsx").write_bytes(workbook_bytes(sheets))
    write_problem(read(folder), folder / "day.json")
    return {"CSV": folder, "Workbook": folder / "day.xlsx", "JSON": folder / "day.json"}


def _past_the_limits(folder: Path) -> Iterator[tuple[str, Path]]:
    small = {name: csv_bytes(rows) for name, rows in _export(5).items()}
    header, row, *_ = small["requests"].splitlines(keepends=True)
    for count in limits.MAX_REQUESTS + 1, 100 * limits.MAX_REQUESTS:
        files = small | {"requests": header + row * count}
        yield f"CSV, {count:,} orders", _write_folder(folder / "rows", **files)
    quoted = b'"' + row.rstrip().replace(b",", b'","') + b'"' + b',"a, b"' * 100 + b"\n"
    files = small | {"requests": header.rstrip() + b",x" * 100 + b"\n" + quoted * 20_000}
    yield "CSV, 20,000 wide orders in quotes", _write_folder(folder / "rows", **files)
    size = limits.MAX_PLACES + 1
    matrix = (b"1," * (size - 1) + b"1\n") * size
    yield f"CSV, {size:,} places", _write_folder(folder / "places", **small, matrix=matrix)

    path, count = folder / "day.xlsx", limits.MAX_REQUESTS + 1
    orders = _export(count)["requests"]
    path.write_bytes(workbook_bytes(_export(5) | {"requests": orders}))
    yield f"Workbook, {count:,} orders", path
    as_text = [list(map(str, order)) for order in orders]
    path.write_bytes(workbook_bytes(_export(5) | {"requests": as_text}))
    yield f"Workbook, {count:,} orders as text", path

    path = folder / "day.json"
    order = {"id": "a", "pickup": {"at": [0, 0]}, "delivery": {"at": [1, 1]}}
    for count in limits.MAX_REQUESTS + 1, 9 * limits.MAX_REQUESTS:
        path.write_text(json.dumps({"requests": [order] * count, "couriers": []}))
        yield f"JSON, {count:,} orders", path
    rows = ",".join([json.dumps([1] * size)] * size)
    path.write_text(f'{{"metric": "matrix", "requests": [], "couriers": [], "minutes": [{rows}]}}')
    yield f"JSON, {size:,} places", path
    path.write_text(f'{{"vehicles": [], "matrices": {{"car": {{"durations": [{rows}]}}}}}}')
    yield f"VROOM, {size:,} places", path
    jobs = [{"id": number, "location": [4.9, 52.3]} for number in range(9 * limits.MAX_REQUESTS)]
    path.write_text(json.dumps({"vehicles": [{"id": 0, "start": [4.9, 52.3]}], "jobs": jobs}))
    yield f"VROOM, {len(jobs):,} jobs", path
    path.write_text("[" * 100_000)
    yield "JSON, 100,000 levels", path
    os.truncate(path, limits.MAX_FILE_BYTES + 1)
    yield f"Any file, over {limits.MAX_FILE_BYTES // 10**6} MB", path


def _seconds(path: Path, repeats: int) -> float:
    spent = []
    for _ in range(repeats):
        started = time.process_time()
        read(path)
        spent.append(time.process_time() - started)
    return min(spent)


def _megabytes(path: Path) -> float:
    """The peak of what reading allocates."""
    tracemalloc.start()
    try:
        read(path)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _with_ratio(few: float, many: float) -> list[str]:
    return [f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"]


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
