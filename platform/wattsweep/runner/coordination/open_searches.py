"""Which searches could start a trial now, kept up to date one search at a time.

A study has thousands of searches, and the driver asks at every turn of its loop.
"""

from collections import Counter
from collections.abc import Sequence

from wattsweep.runner.coordination.campaign import Campaign
from wattsweep.runner.coordination.capacity import Shape
from wattsweep.runner.training.payload import SCENARIOS_KEPT


class OpenSearches:
    """`recount` must be told of each campaign that has changed."""

    def __init__(self, campaigns: Sequence[Campaign], *, is_shared: bool) -> None:
        self.demand: Counter[Shape] = Counter()
        self._counted: dict[Campaign, tuple[Shape, int]] = {}
        # Scenarios are searched a few at a time, so that a worker mostly has the next one at hand.
        scenarios = dict.fromkeys(campaign.contender.scenario for campaign in campaigns)
        place = {name: 0 if is_shared else index for index, name in enumerate(scenarios)}
        self._batch_of = {c: place[c.contender.scenario] // SCENARIOS_KEPT for c in campaigns}
        self._batches: dict[int, list[Campaign]] = {}
        for campaign, batch in self._batch_of.items():
            self._batches.setdefault(batch, []).append(campaign)
        self._open: Counter[tuple[int, Shape]] = Counter()

    def recount(self, campaign: Campaign) -> None:
        batch = self._batch_of[campaign]
        if before := self._counted.pop(campaign, None):
            self.demand[before[0]] -= before[1]
            self._open[batch, before[0]] -= 1
            if not self._open[batch, before[0]]:
                del self._open[batch, before[0]]
        if startable := campaign.startable:
            self._counted[campaign] = campaign.shape, startable
            self.demand[campaign.shape] += startable
            self._open[batch, campaign.shape] += 1

    def next_for(self, shape: Shape | None) -> Campaign | None:
        """The search whose turn it is on a worker of this shape, or of any."""
        batch = min((batch for batch, own in self._open if shape in (None, own)), default=None)
        if batch is None:
            return None
        ready = (c for c in self._batches[batch] if c in self._counted and shape in (None, c.shape))
        # Keeping all searches at the same fraction ends those with few, long trials first.
        return min(ready, key=lambda campaign: campaign.progress)
