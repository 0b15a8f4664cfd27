"""Replays each job natively and on ARM, and fails unless the results agree."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click

from tools.arm import runs
from tools.arm.compare import Failure, require_agreement, require_difference
from tools.arm.jobs import JOBS


@click.command()
@click.argument("launcher", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.argument("work", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--workers", type=click.IntRange(1), default=2, help="Jobs at a time.")
def main(launcher: Path, work: Path, names: tuple[str, ...], workers: int) -> None:
    """Run the jobs named, or all, with the LAUNCHER that tools/arm/setup leaves.

    The folder WORK keeps the runs, and the ARM kernels that all jobs share.
    """
    with ThreadPoolExecutor(workers) as pool:
        verdicts = list(pool.map(partial(passes, launcher, work), names or JOBS))
    sys.exit(not all(verdicts))


def passes(launcher: Path, work: Path, name: str) -> bool:
    """Runs one job, and prints its verdict."""
    folder = work / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    job, environment = JOBS[name], os.environ | {"NUMBA_CACHE_DIR": str(work / "kernels")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or every import compiles, under emulation
    try:
        recording = runs.simulate(folder, job.config, job.settings)
        runs.replay(folder / "native", recording, job.flags)
        native = runs.results(folder / "native")
        for number, control in enumerate(job.controls):
            runs.replay(run := folder / f"control-{number}", recording, control)
            require_difference(native, runs.results(run), job.result, job.limits, control)
        cpu_s = runs.replay(folder / "arm", recording, job.flags, launcher, environment)
        found_db = require_agreement(native, runs.results(folder / "arm"), job.limits)
    except Failure as failure:
        click.echo(f"{name}: FAILED: {failure}")
        return False
    click.echo(
        f"{name}: {len(found_db)} arrays agree, {job.result} to {found_db[job.result]:.0f} dB, "
        f"after {cpu_s:.0f} s of CPU on ARM"
    )
    return True


if __name__ == "__main__":
    main()
