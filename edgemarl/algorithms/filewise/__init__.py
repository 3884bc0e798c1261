"""This project's own method: one small network, shared over files or candidates."""

from edgemarl.algorithms.filewise.algorithm import Filewise

__all__ = ["Filewise"]
