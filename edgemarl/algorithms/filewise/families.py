"""The view and the target generator of each kind of agent."""

from typing import NamedTuple

from edgemarl.algorithms.filewise import forecast, placement, selection, transient, vehicular
from edgemarl.algorithms.filewise.view import TargetGenerator, View


class Parts(NamedTuple):
    """What `filewise` needs of one kind of agent."""

    view: type[View]
    generator: type[TargetGenerator]


PARTS = {
    ("placement", "server"): Parts(placement.ServerView, placement.ServerTargetGenerator),
    ("transient", "router"): Parts(transient.RouterView, transient.RouterTargetGenerator),
    ("selection", "server"): Parts(selection.ServerView, selection.ServerTargetGenerator),
    ("vehicular", "rsu"): Parts(vehicular.RSUView, vehicular.RSUTargetGenerator),
    ("vehicular", "vehicle"): Parts(vehicular.VehicleView, vehicular.VehicleTargetGenerator),
}
EXTENDED_PARTS = {
    ("placement", "server"): Parts(forecast.ForecastView, forecast.ForecastTargetGenerator),
    ("transient", "router"): Parts(transient.DriftView, transient.RouterTargetGenerator),
    ("selection", "server"): Parts(selection.UnevenView, selection.ServerTargetGenerator),
}
