"""`onboard run`."""

from pathlib import Path

import click

from onboard.cli import options


@click.command()
@click.argument("config", default="reference")
@options.seconds
@click.option("--record", is_flag=True, help="Keep the raw pulses and nav in the run folder.")
@options.run_folder
@options.filters
@options.settings
def run(
    config: str,
    seconds: float | None,
    record: bool,
    out: Path | None,
    filters: str | None,
    settings: tuple[str, ...],
) -> None:
    """Image a feed as it arrives.

    CONFIG is a TOML file or the name of a shipped config. Without one, the reference scene is
    simulated in real time. Ctrl-C finishes the image from what has arrived.
    """
    from onboard.config.load import load_config

    if record:
        settings = (*settings, "record.enabled=true")
    loaded = load_config(config, options.overrides(settings, filters))

    from onboard.cli.launch import launch
    from onboard.stages.pipeline import Job

    folder = str(out or options.fresh_folder("runs"))
    launch(Job(config=loaded, out=folder, recording=None, rate=1.0, seconds=seconds))
