"""What the server and its worker say to each other. The worker has one job at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

Call = Callable[[], Any]
"""A job, which must pickle. If it returns a generator, each item is sent as a `Part`."""


class Run(NamedTuple):
    """The server asks the worker to start a job."""

    number: int
    call: Call


class Cancel(NamedTuple):
    """The server asks the worker to stop the job with this number."""

    number: int


class News(NamedTuple):
    """The worker says what it is doing now."""

    text: str


class Part(NamedTuple):
    """The worker sends one named part of a job's result, as soon as that is ready."""

    name: str
    data: dict[str, Any]


class Delayed(NamedTuple):
    """The worker has heard the cancellation, and will stop once it has loaded a module."""


class Done(NamedTuple):
    """The job has ended with this value."""

    value: object


class Failed(NamedTuple):
    """The job has ended with an error."""

    message: str


class Stopped(NamedTuple):
    """The job has ended because it was cancelled."""


Ending = Done | Failed | Stopped
Report = News | Part | Delayed | Ending
