"""Health tables as researchers lay them out."""

import pytest
from readers.layouts import FILES, advice_in, read, refusal

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
MATRIX = [0.95, 0.03, 0.02, 0.1, 0.7, 0.2]


@pytest.mark.parametrize(
    ("content", "claiming"),
    [
        ("pandas_multiindex.xlsx", 2),
        ("age,from,to,prob\n60,1,2,.03\n,,3,.02\n,2,1,.1\n,,3,.2", 2),
        ("bare_transition_names.csv", "U"),
        ("Alter;a_a;a_i;a_t;i_a;i_i;i_t\n60;0,95;0,03;0,02;0,1;0,7;0,2", "i"),
        ("adl_state_names.csv", "2+ ADLs"),
        ("age,from,0-1 ADL,>1 ADL,dead\n60,0-1 ADL,.95,.03,.02\n60,>1 ADL,.1,.7,.2", ">1 ADL"),
        ("age,p12 (%),p13 (%),p21 (%),p23 (%)\n60-65,3,2,10,20\n65-70,3,2,10,20", 2),
    ],
)
def test_each_layout_gives_the_same_matrix(content, claiming):
    table = read("health_table", content, claiming=[claiming])[0]
    assert (table.matrices[0, :2].ravel().tolist(), table.claiming) == (pytest.approx(MATRIX), (2,))


def test_inspect_knows_bare_transitions_for_a_health_table(cli):
    assert "health_table" in cli("inspect", FILES / "bare_transition_names.csv")[1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("matrix_column_spelt_differently.csv", "column 4 (mild)"),
        ("age,von,aktiv,Pflege,tot\n60,aktiv,,.1,.1\n60,Pflegefall,0,,.2", "column 4 (Pflege)"),
    ],
)
def test_a_column_spelt_unlike_its_row_is_refused_by_name(content, words):
    assert words in refusal("health_table", content, kind="intensity")


@pytest.mark.parametrize(
    ("content", "option"),
    [
        ("age,q12,q13,q21,q23\n60,.03,.02,.1,.2", "kind"),
        ("age,p_y_x,p_y_dead,p_x_y,p_x_dead\n60,.1,.2,.03,.02", "states"),
        ("sex,age,p12,p13,p21,p23\nF,60,.03,.02,.1,.2\nM,60,.1,.1,.1,.1", "filter"),
    ],
)
def test_following_a_refusal_gives_the_right_matrix(content, option):
    table = read("health_table", content, **advice_in(refusal("health_table", content), option))[0]
    assert table.matrices[0, :2].ravel() == pytest.approx(MATRIX)
