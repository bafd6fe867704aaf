"""What a run reports as it goes. This one keeps silent."""

from coordinator.messages import Progress
from coordinator.planning import Plan


class Listener:
    def say(self, message: str) -> None:
        pass

    def begin(self, plan: Plan, executor: str, deadline: float) -> None:
        pass

    def update(self, progress: Progress) -> None:
        pass
