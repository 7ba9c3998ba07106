"""`tauwatch backup`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from tauwatch_service.cli.options import Config, DataDir


def backup(
    destination: Annotated[Path, typer.Argument(help="A new file, or a folder to put tauwatch.db in.")],
    data_dir: DataDir = None,
    config: Config = None,
    salvage: Annotated[bool, typer.Option("--salvage", help="Copy what is left of a damaged store.")] = False,
) -> None:
    """Copy the store into one verified file. The service may be running."""
    from tauwatch_service.settings import load_settings
    from tauwatch_service.store.backup import back_up

    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that the draft is removed
    written, losses = back_up(load_settings(config, data_dir=data_dir).data_dir, destination, damaged=salvage)
    for loss in losses:
        print(f"The store is damaged: {loss}.")
    print(f"Wrote and verified {written} ({written.stat().st_size:,} bytes).")
