"""Prometheus and the servers that speak its API, behind one budget."""

from connectors.prometheus.budget import Account, Budget, Cost, OverBudgetError
from connectors.prometheus.client import Prometheus
from connectors.prometheus.responses import Matrix, Sample

__all__ = ["Account", "Budget", "Cost", "Matrix", "OverBudgetError", "Prometheus", "Sample"]
