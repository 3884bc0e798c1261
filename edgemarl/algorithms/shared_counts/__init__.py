"""Federation without a model: the servers share how often each file was requested."""

from edgemarl.extend import register_method

register_method("shared_counts", online=f"{__name__}.online:shared_counts", families=["placement"])
