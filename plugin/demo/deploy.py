"""The demo's incident: two services are deployed at once, and one of the new versions is slow."""

from plugin.demo.shop import Fault, Shop

BAD, BAD_VERSION = "pricing", "2.4.0"
GOOD, GOOD_VERSION = "payments", "1.5.0"
# Slow enough to page, but not for requests to fail.
_BELOW_TIMEOUTS = 0.45
STORY = (
    f"Deploying {BAD} {BAD_VERSION}, which is slow, and {GOOD} {GOOD_VERSION}, which is fine.\n"
    f"The alert watches checkout, which calls cart, which calls {BAD}.\n"
    "Foreshock is told none of this. It only reads the metrics."
)


def deploy_both(shop: Shop, at: float) -> Fault:
    """Returns the bad deploy. Set its `end` to roll it back."""
    shop.inject(Fault(GOOD, "deploy", at, strength=0, version=GOOD_VERSION))
    return shop.inject(Fault(BAD, "deploy", at, strength=_BELOW_TIMEOUTS, version=BAD_VERSION))
