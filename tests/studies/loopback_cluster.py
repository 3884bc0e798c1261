"""Runs a Ray cluster of two nodes that stays on loopback. It prints its address, and stops when its input closes."""

import inspect
import os
import sys
from unittest import mock

# Every process that joins the cluster needs these before it imports Ray.
ENVIRONMENT = {
    # Otherwise Ray finds its own address by aiming a socket at a public one, even when it is told 127.0.0.1.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "disabled",
    "RAY_enable_metrics_collection": "0",
    "RAY_memory_monitor_refresh_ms": "0",
}


def main():
    os.environ.update(ENVIRONMENT)
    from ray._private.node import Node
    from ray.cluster_utils import Cluster

    # With tokens, Ray would write one to the home folder.
    cluster = Cluster(**dict.fromkeys({"enable_token_auth"} & inspect.signature(Cluster).parameters.keys(), False))
    # Even with the dashboard and usage reporting off, the API server asks cloud metadata addresses where it is
    # running, and reports that reporting is off. Studies do not need it.
    with mock.patch.object(Node, "start_api_server"):
        try:
            for name in ("first", "second"):
                os.environ["NODE_NAME"] = name
                cluster.add_node(
                    node_ip_address="127.0.0.1",
                    num_cpus=1,
                    num_gpus=0,
                    resources={"TPU": 0},  # A TPU that Ray found would have its metadata looked up.
                    object_store_memory=80 * 2**20,
                    include_dashboard=False,
                    include_log_monitor=False,
                    no_monitor=True,
                )
            print(cluster.address, flush=True)
            sys.stdin.read()
        finally:
            cluster.shutdown()


if __name__ == "__main__":
    main()
