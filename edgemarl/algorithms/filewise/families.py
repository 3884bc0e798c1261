"""The describer and the target generator of each kind of agent."""

from typing import NamedTuple

from edgemarl.algorithms.filewise import forecast, placement, selection, transient, vehicular
from edgemarl.algorithms.filewise.describer import Describer, TargetGenerator


class Parts(NamedTuple):
    """What `filewise` needs of one kind of agent."""

    view: type[Describer]
    generator: type[TargetGenerator]


PARTS = {
    ("placement", "server"): Parts(placement.ServerDescriber, placement.ServerTargetGenerator),
    ("transient", "router"): Parts(transient.RouterDescriber, transient.RouterTargetGenerator),
    ("selection", "server"): Parts(selection.ServerDescriber, selection.ServerTargetGenerator),
    ("vehicular", "rsu"): Parts(vehicular.RSUDescriber, vehicular.RSUTargetGenerator),
    ("vehicular", "vehicle"): Parts(vehicular.VehicleDescriber, vehicular.VehicleTargetGenerator),
}
EXTENDED_PARTS = {
    ("placement", "server"): Parts(forecast.ForecastDescriber, forecast.ForecastTargetGenerator),
    ("transient", "router"): Parts(transient.DriftDescriber, transient.RouterTargetGenerator),
    ("selection", "server"): Parts(selection.UnevenDescriber, selection.ServerTargetGenerator),
}
