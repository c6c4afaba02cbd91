"""Which routes are compared, and what happens when they disagree."""

import pytest
from support import WARM

from rpgt.formulas import step_form as program


@pytest.fixture
def wrong_steps(monkeypatch):
    right = program._Eliminations.moment
    monkeypatch.setattr(
        program._Eliminations, "moment", lambda self, order: right(self, order) * 1_000_001 / 10**6
    )


@pytest.mark.parametrize(
    "command",
    [["solve"], ["solve", "--json"], ["sweep", "--vary", "w_1=0.1:1:50"], ["sensitivity"]],
)
def test_a_disagreement_is_loud(cli, wrong_steps, command):
    outcome = cli(command[0], WARM, *command[1:])
    assert outcome.status == 1
    assert "CROSS-CHECK FAILED" in outcome.err
    assert "mtsf" in outcome.err
