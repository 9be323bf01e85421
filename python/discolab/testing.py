"""Fixtures for pytest, which finds them once this package is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

from .lab import Lab
from .topology import Network

StartLab = Callable[..., Lab]


def labs() -> Iterator[StartLab]:
    with ExitStack() as stack:

        def start(network: Network, **options: str) -> Lab:
            return stack.enter_context(Lab(network, **options))

        yield start


@pytest.fixture
def disco_lab() -> Iterator[StartLab]:
    """Call it like `Lab`. Its labs end with the test."""
    yield from labs()


@pytest.fixture(scope="session")
def disco_session_lab() -> Iterator[StartLab]:
    """The same, for a large lab that many tests share. Its labs end with the last test."""
    yield from labs()
