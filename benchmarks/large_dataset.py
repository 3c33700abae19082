"""The tables and the index of a huge dataset: `benchmarks/large_dataset.py [RUN] [--count N]`

No such dataset is analysed. The records of RUN, a finished output folder or else `lisa demo`'s, are
repeated under new names, each with its cells scaled a little so that many families arise.
The pipeline's last two jobs then run on those, and Chromium opens the index from its file.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scaling import LISA, measure
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from lisa_stages.io.stores import layout
from lisa_stages.pipeline.plan import Plan
from lisa_stages.report.paths import sample_files

BATCH_SIZE, SIZE_SPREAD, TURNS = 100, 0.05, 3
STARTING = 3  # seconds for which a new browser is busy with itself
# The peak that a parent is told would include its own memory at the time of the fork.
JOB = """
import re, sys
from lisa_stages.pipeline.jobs import run_job
status = run_job(*sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""
FLAGS = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
FLAGS += ["--disable-component-update", "--disable-sync", "--window-size=1280,1000"]
PAINTED = "requestAnimationFrame(() => setTimeout(arguments[0]))"


def multiply(run: Path, out: Path, count: int, movie: bool) -> Plan:
    plan, rng = Plan.load(run), np.random.default_rng(0)
    members = {member.name: member for batch in plan.batches for member in batch.members}
    files = (run / layout.records_path(batch) for batch in plan.batch_names)
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    model, homes = plan.batches[0], {}
    (out / layout.PAGE_FOLDER).mkdir(parents=True)
    for start in range(0, count, BATCH_SIZE):
        batch, records = replace(model, name=f"{start // BATCH_SIZE + 1:04}", members=[]), []
        for number in range(start, min(start + BATCH_SIZE, count)):
            record = json.loads(lines[number % len(lines)])
            member, name = members[record["sample"]], f"{record['sample']}_{number}"
            if movie:
                member = replace(
                    member, path="movie.tif", settings=member.settings | {"frame": number}
                )
                record["provenance"] |= {"input": member.path, "settings": member.settings}
            scale = rng.lognormal(0, SIZE_SPREAD)
            for crystal in record["crystals"]:
                crystal |= {each: [scale * part for part in crystal[each]] for each in ("b1", "b2")}
            pages = sample_files(run / layout.REPORT, member.name)
            for page, copy in zip(pages, sample_files(out / layout.REPORT, name), strict=True):
                copy.symlink_to(page)
            records.append(record | {"sample": name, "key": model.keys["analysis"]})
            batch.members.append(replace(member, name=name))
            homes[name] = batch.name
        batch.save(out)
        text = "".join(json.dumps(record) + "\n" for record in records)
        (out / layout.records_path(batch.name)).write_text(text)
    saved = layout.read_json(run / layout.PLAN)
    layout.write_json(out / layout.PLAN, saved | {"samples": homes, "departed": []})
    return Plan.load(out)


def run_jobs(plan: Plan) -> None:
    for rule in ("results", "report"):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        peak = subprocess.check_output(
            [sys.executable, "-c", JOB, plan.keys[rule], rule], cwd=plan.out
        )
        cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
        print(f"  {rule}: {cpu:.0f} s CPU, {int(peak) / 1024:.0f} MB at most", flush=True)


def browse(index: Path, term: str, profile: Path) -> dict[str, np.ndarray]:
    """From each action until the page is drawn again: wall time, and its thread's CPU time."""
    options = webdriver.ChromeOptions()
    for flag in [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser")
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:

        def clocks() -> np.ndarray:
            metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
            (cpu,) = (each["value"] for each in metrics if each["name"] == "ThreadTime")
            return np.array([time.perf_counter(), cpu])

        def timed(action: Callable[[], object]) -> np.ndarray:
            start = clocks()
            action()
            browser.execute_async_script(PAINTED)
            return clocks() - start

        def sort_by(name: str) -> np.ndarray:
            return timed(browser.find_element(By.XPATH, f"//button[text()='{name}']").click)

        browser.get(index.with_suffix(".json").as_uri())
        browser.execute_cdp_cmd("Performance.enable", {})
        time.sleep(STARTING)
        seconds = {"open": timed(lambda: browser.get(index.as_uri()))}
        search, trust = (browser.find_element(By.ID, name) for name in ("search", "trust"))
        seconds["search"] = timed(lambda: search.send_keys(term))
        assert term in browser.find_element(By.CSS_SELECTOR, "#samples tbody").text
        search.clear()
        seconds["filter"] = timed(lambda: Select(trust).select_by_value("firm"))
        return seconds | {"sort by cell": sort_by("Cell"), "sort by name": sort_by("Sample")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?", type=Path)
    parser.add_argument("--count", type=int, nargs="+", default=[1000, 100_000])
    parser.add_argument("--movie", action="store_true", help="make them the frames of one stack")
    arguments = parser.parse_args()
    for count in arguments.count:
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            run = arguments.run.resolve() if arguments.run else scratch / "demo"
            if not arguments.run:
                measure(*LISA, "demo", "--out", run)
            print(f"{count:,} samples (load average {os.getloadavg()[0]:.1f})", flush=True)
            run_jobs(multiply(run, scratch / "out", count, arguments.movie))
            index = scratch / "out" / layout.INDEX
            turns = [browse(index, f"_{count - 1}", scratch / f"profile{n}") for n in range(TURNS)]
            print(f"  the index has {index.stat().st_size / 1e6:.1f} MB")
            for action in turns[0]:
                walls, cpu = np.transpose([turn[action] for turn in turns])
                spread = f"{walls.min():.2f} to {walls.max():.2f}"
                print(
                    f"  {action}: {np.median(walls):.2f} s ({spread}), {np.median(cpu):.2f} s CPU"
                )


if __name__ == "__main__":
    main()
