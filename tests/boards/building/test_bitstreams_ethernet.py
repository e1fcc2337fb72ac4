"""The presets with Ethernet. In a file of their own, a second worker can take them."""

import pytest

from sketchlidar_boards.presets import PRESETS
from tests.boards.building.builds import assert_is_sound


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, preset in PRESETS.items() if preset.ethernet])
def test_the_preset_matches_the_golden_model_and_meets_its_clock(cli, tmp_path, name):
    assert cli("build", name, "-o", tmp_path).status == 0
    assert_is_sound(name, tmp_path)
