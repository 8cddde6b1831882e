"""The solvers without Numba's private parts, as on a version that they were not tried with."""

import json
import os
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

import glwb_dask as glwb
from glwb_dask.solvers import compilation

SETTINGS = {"model": "mjd", "ltc_rate": 0.03, "step_up": True, "entry_age": 90, "outputs": ["price", "decomposition"]}
UNTRIED = """
import json, sys, numba
numba.__version__ = "9.0.0"
import glwb_dask as glwb
found = [glwb.value(**settings).to_dict() for settings in json.loads(sys.argv[1])]
assert "glwb_dask.solvers.numba_internals" not in sys.modules
print(json.dumps(found))
"""


@pytest.mark.slow
def test_an_untried_numba_gives_the_same_numbers(tmp_path):
    cases = [SETTINGS, SETTINGS | {"strategy": "static", "method": "monte_carlo", "paths": 5000}]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", UNTRIED, json.dumps(cases)]
    answer = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert answer.returncode == 0, answer.stderr
    assert "Numba 9.0.0 has not been tried" in answer.stderr
    for settings, found in zip(cases, json.loads(answer.stdout), strict=True):
        usual = glwb.value(**settings).to_dict()
        assert found["price"] == pytest.approx(usual["price"], rel=1e-12)
        assert found["decomposition"] == pytest.approx(usual["decomposition"], rel=1e-10)


def test_the_package_asks_for_no_untried_numba():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest, newest = compilation._TRIED_VERSIONS
    assert f"numba>={oldest},<0.{int(newest[2:]) + 1}" in declared
