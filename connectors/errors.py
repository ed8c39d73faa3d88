"""Failures, sorted by what the caller should do. Each message is one sentence that a user can act on."""


class InputError(Exception):
    """A file, an argument or a setting is wrong. Trying again will not help."""


class ServerError(Exception):
    """A request to a server failed."""

    status = 0
    """The HTTP status of its answer; 0 without one."""
    retry_after = 0.0
    """The seconds for which it asked to be left alone."""


class UnavailableError(ServerError):
    """The server is down, slow or overloaded: try again later."""


class TimedOutError(UnavailableError):
    """The answer took longer than we, or the server itself, would wait."""


class RefusedError(ServerError):
    """The server wants other credentials, or is not the kind of server we took it for."""


class ForbiddenError(RefusedError):
    """The server knows the account, which lacks the right."""


class RejectedError(ServerError):
    """The server does not accept this request or does not offer this API: skip it."""


class BadQueryError(RejectedError):
    """The server cannot parse the query."""


class NotFoundError(RejectedError):
    """The server has no such API or object."""


class TooExpensiveError(ServerError):
    """The request exceeds the server's limits or our budget: narrow it."""


class CostlyAlertError(TooExpensiveError, InputError):
    """The alert that the user gave is too expensive: a cost to the API, and bad input to a command."""


def shown(text: str, length: int = 60) -> str:
    """Users' text as a message quotes it."""
    return repr(text if len(text) <= length else text[:length] + "…")


def some(names: list[str], count: int = 3) -> str:
    """The first few names, quoted, and how many more there are."""
    more = f" and {len(names) - count:,} more" if len(names) > count else ""
    return ", ".join(shown(name, 120) for name in names[:count]) + more
