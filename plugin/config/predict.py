"""Early warnings."""

from pydantic import Field

from plugin.config.base import Duration, Section


class PredictSettings(Section):
    """Early warnings."""

    enabled: bool = True
    """Whether the service trains a predictor and warns. Off, it costs nothing."""
    signals: int = Field(default=100, ge=1, le=1_000)
    """Signals that the model watches. Those with a known limit are all watched, beside these."""
    lead: Duration | None = Field(default=None, gt=0)
    """How far the forecast looks ahead. By default 12 steps or 15 minutes, whichever is longer."""
    train_every: Duration = Field(default=86_400, gt=0)
    """How often the service trains anew. While history is still short, it does so more often."""
    memory_megabytes: int = Field(default=1_024, ge=64)
    """The training process is ended if it holds more than this."""
    limit_within: Duration = Field(default=4 * 86_400, gt=0)
    """A signal that moves steadily towards a known limit is warned of once less time is left than this."""
    max_false_warnings_per_day: float = Field(default=1, ge=0)
    """A model stays silent if it gave more than this on history that it had not learnt from."""
    send_alerts: bool = False
    """Whether warnings go to Alertmanager, as alerts of severity `info`."""
