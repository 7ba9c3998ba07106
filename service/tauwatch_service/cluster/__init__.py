"""Shards and replicas on NATS JetStream. Nothing here is imported unless `--nats` is given.

The stream is the journal. Every node of a shard applies the same commands in the same order to the
same deterministic clocks, so replicas agree without talking, and nothing is elected or leased.
"""

import importlib.util

from tauwatch.errors import TauwatchError

if importlib.util.find_spec("nats") is None:
    raise TauwatchError("a cluster needs the cluster extra; install it with: pip install '.[cluster]'")
