"""The stacks, by name."""

from benchmarks.lab.stacks.nginx_tickets import NginxTickets
from benchmarks.lab.stacks.stack import Stack
from benchmarks.lab.stacks.traefik_clinic import TraefikClinic

__all__ = ["STACKS", "Stack"]

STACKS: dict[str, type[Stack]] = {"nginx-tickets": NginxTickets, "traefik-clinic": TraefikClinic}
