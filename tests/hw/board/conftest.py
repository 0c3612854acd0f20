from contextlib import closing

import pytest

from rpgrappa_hw.board.backend import BoardBackend
from rpgrappa_hw.config import PRESETS
from rpgrappa_sim.board import SimulatedBoard


@pytest.fixture
def board():
    with SimulatedBoard(PRESETS["tiny"]) as board:
        yield board


@pytest.fixture
def backend(board):
    """Patient, so that a busy machine does not look like a dead board."""
    with closing(BoardBackend(board.port, timeout=60)) as backend:
        yield backend
