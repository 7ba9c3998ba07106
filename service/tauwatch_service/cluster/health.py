"""What a node of a cluster adds to the Prometheus page."""

from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tauwatch_service.cluster.peers import Peers


class ClusterHealth(Collector):
    def __init__(self, peers: Peers, is_following: Callable[[], bool]) -> None:
        self._peers, self._is_following = peers, is_following

    def collect(self) -> Iterator[Metric]:
        meaning = "1 while this node is in touch with the stream."
        yield GaugeMetricFamily("tauwatch_cluster_following", meaning, self._is_following())
        meaning = "Nodes of each shard that this one hears, itself included."
        nodes = GaugeMetricFamily("tauwatch_cluster_nodes", meaning, labels=["shard"])
        me = self._peers.me
        heard = Counter(peer.shard for peer in (me, *self._peers.others()))
        for number in range(me.shard.total):
            nodes.add_metric([str(number)], heard[me.shard._replace(number=number)])
        yield nodes
