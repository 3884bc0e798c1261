"""This project's own method: one small network, shared over files or candidates."""

from edgemarl.extend import register_method

register_method(
    "filewise",
    f"{__name__}.algorithm:Filewise",
    families=["placement", "transient", "selection", "vehicular"],
    kind="supervised",
)
