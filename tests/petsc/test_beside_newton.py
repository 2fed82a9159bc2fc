"""Whatever newtonls or vinewtonrsls gets right, we get right."""

import pytest
from helpers import AUTO, PLUGIN, WORLD
from random_scripts import complaints

pytestmark = pytest.mark.parallel
# Each of these once found a fault.
FOUND = [12, 146, 319, 345, 613, 646, 774, 876, 1006, 1510]


@pytest.mark.parametrize("options", [{}, AUTO], ids=["alone", "auto"])
@pytest.mark.parametrize("seed", [*range(20, 70), *FOUND] if WORLD.size == 1 else range(8))
def test_a_random_script(seed, options):
    assert complaints(seed, PLUGIN | {"snes_aa_diagnose": "off"} | options) == []
