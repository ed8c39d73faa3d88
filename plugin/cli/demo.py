"""`foreshock demo`"""

import sys

from plugin.cli.common import note, result


def demo() -> None:
    """See Foreshock find a bad deploy in a simulated shop.

    It starts Prometheus and Alertmanager on 127.0.0.1, and prints the page, a proposed rule and an early
    warning in about two minutes. Without those programs, it analyses the same incident from a file.
    """
    from plugin.demo.show import Voice, run_demo

    run_demo(Voice(result, note), stay=sys.stdin.isatty() and sys.stdout.isatty())
