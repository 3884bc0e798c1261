"""The view and the teacher of each kind of agent."""

from edgemarl.algorithms.filewise import placement, selection, transient, vehicular
from edgemarl.algorithms.filewise.view import Teacher, View

PARTS: dict[tuple[str, str], tuple[type[View], type[Teacher]]] = {
    ("placement", "server"): (placement.ServerView, placement.ServerTeacher),
    ("transient", "router"): (transient.RouterView, transient.RouterTeacher),
    ("selection", "server"): (selection.ServerView, selection.ServerTeacher),
    ("vehicular", "rsu"): (vehicular.RSUView, vehicular.RSUTeacher),
    ("vehicular", "vehicle"): (vehicular.VehicleView, vehicular.VehicleTeacher),
}
