"""The price at an interface between two windows that the file's own operation never uses.

To open such a transfer is no marginal change, since both windows must then adapt their whole days.
At the marginal price they would trade back and forth, and each trade would cost more than it
saved. So it has a price that only a real need for water will pay.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consigne.coordinator.messages import Job
from consigne.partitioning import clusters
from consigne.subnet_worker.messages import InterfaceVariables

_PRICE = 2.0  # times the dearest pump's cost of water, which is more than a neighbour can save


class IdleBorders:
    def __init__(self, job: Job) -> None:
        partition, settings = job.partition, job.settings
        owners = {part: k for k, own in enumerate(job.decomposition.windows) for part in own}
        between = [owners[x.pressure_part] != owners[x.flow_part] for x in partition.interfaces]
        chosen = clusters.idle_interfaces(partition) & np.array(between, dtype=bool)
        self._chosen = chosen[:, None] & settings.has_prices
        self._price = _PRICE * job.dearest_water

    def priced(
        self, variables: InterfaceVariables, interfaces: Sequence[int]
    ) -> InterfaceVariables:
        """Return the rows of these interfaces, with that price at the idle ones."""
        own, chosen = variables.at(interfaces), self._chosen[list(interfaces)]
        return replace(
            own,
            flow_price=np.where(chosen, self._price, own.flow_price),
            head_price=np.where(chosen, 0.0, own.head_price),
        )
