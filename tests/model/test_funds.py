import math

import numpy as np
import pytest
from scipy import integrate
from support import MODELS, scenario

from glwb_dask.model.funds.cgmy import Cgmy

POINTS = np.array([1, -2, 0.5 + 3j])


@pytest.mark.parametrize("y", [0.3, 0.8, 1.4, 1.9])
def test_cgmy_matches_its_textbook_cumulant(y):
    c, g, m = 0.5, 6.0, 12.0
    textbook = c * math.gamma(-y) * ((m - POINTS) ** y - m**y + (g + POINTS) ** y - g**y)
    ours = Cgmy(c, g, m, y).cumulant(POINTS)
    assert ours - POINTS * ours[0] == pytest.approx(textbook - POINTS * textbook[0], abs=1e-11)


@pytest.mark.parametrize("limit", [0.0, 1.0])
def test_cgmy_is_continuous_at_its_limits(limit):
    assert Cgmy(y=limit).cumulant(POINTS) == pytest.approx(Cgmy(y=limit + 1e-9).cumulant(POINTS), rel=1e-7)


@pytest.mark.parametrize("model", MODELS[2:])
def test_the_jump_density_has_the_cumulants_of_the_law(model):
    fund = scenario(model=model).fund

    def moment(power):
        sides = ((-20, -1), (-1, 0), (0, 1), (1, 20))
        return sum(
            integrate.quad(lambda z: z**power * float(fund.jump_density(np.array(z))), *side)[0] for side in sides
        )

    assert [moment(power) for power in (2, 3, 4)] == pytest.approx(fund.cumulants()[1:], rel=1e-5)
