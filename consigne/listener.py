"""What a run reports as it goes. This one keeps silent."""

from coordinator.messages import Job, Progress


class Listener:
    def say(self, message: str) -> None:
        pass

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        pass

    def update(self, progress: Progress) -> None:
        pass
