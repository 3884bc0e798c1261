"""The view and the target generator of each kind of agent."""

from edgemarl.algorithms.filewise import placement, selection, transient, vehicular
from edgemarl.algorithms.filewise.view import TargetGenerator, View

PARTS: dict[tuple[str, str], tuple[type[View], type[TargetGenerator]]] = {
    ("placement", "server"): (placement.ServerView, placement.ServerTargetGenerator),
    ("transient", "router"): (transient.RouterView, transient.RouterTargetGenerator),
    ("selection", "server"): (selection.ServerView, selection.ServerTargetGenerator),
    ("vehicular", "rsu"): (vehicular.RSUView, vehicular.RSUTargetGenerator),
    ("vehicular", "vehicle"): (vehicular.VehicleView, vehicular.VehicleTargetGenerator),
}
