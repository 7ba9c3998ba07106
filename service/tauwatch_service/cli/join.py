"""`tauwatch join`."""

import asyncio

from tauwatch.errors import InputError
from tauwatch_service.cli import options


def join(data_dir: options.DataDir = None, nats: options.Nats = None, config: options.Config = None) -> None:
    """Copy a stopped node's store into an empty cluster.

    Run it before the cluster's nodes start.
    """
    from tauwatch_service.cluster.joining import join
    from tauwatch_service.settings import load_settings

    settings = load_settings(config, data_dir=data_dir, nats=nats)
    if settings.nats is None:
        raise InputError("say where the cluster is with --nats")
    print(
        f"Clocks copied to the cluster: {asyncio.run(join(settings)):,}. Start its nodes with empty data folders."
    )
