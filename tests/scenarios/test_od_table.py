import numpy as np
import pytest

from cmp_gym import InputError
from cmp_gym.scenarios.generated.od_table import read_od_table

ZONES = ("W", "E", "N1")
EXPECTED = [[0, 1200.5, 30], [400, 0, 0], [0, 0, 0]]
MATRIX = ",W,E,N1\nW,0,1200.5,30\nE,400,,\n"
COLUMNS = "origin,destination,flow\nW,E,1200.5\nW,N1,30\nE,W,400\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "od.csv").write_bytes(text.encode(encoding))
    return read_od_table(tmp_path / "od.csv", ZONES)


@pytest.mark.parametrize("table", [MATRIX, COLUMNS], ids=["matrix", "columns"])
@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (lambda text: text.replace(",", ";").replace("1200.5", "1.200,5"), "utf-8"),
        (lambda text: text.replace("1200.5", '"1,200.5"'), "utf-8"),
        (lambda text: "Zählung, morning peak\n\n" + text.replace("\n", "\n,,\n"), "cp1252"),
        (str.swapcase, "utf-8"),
        (lambda text: text.replace("\n", ",remark\n"), "utf-8"),
        (lambda text: text.replace("\n", "\r").rstrip(), "utf-8"),
    ],
)
def test_as_spreadsheets_save_it(tmp_path, table, change, encoding):
    np.testing.assert_array_equal(read(tmp_path, change(table), encoding), EXPECTED)


def test_columns_are_found_by_their_names(tmp_path):
    assert read(tmp_path, "year,To,From,veh/h\n2025,E,W,5")[0, 1] == 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("W,E,-5", "line 1: the flow -5 is negative"),
        ("W,E,5\nW,N9,5", "line 2: Unknown zone 'N9'"),
        ("W,E,5\nW,E,6", "also on line 1"),
        ("W,E,5\nE,W,many", "not a number"),
        ("W;E;1.200", "could be thousands or a decimal"),
        ("o,d,flow\nW,E,12,5", "decimal comma needs quotes"),
        (",W,N9\nE,1,2", "Unknown zone 'N9'"),
        ("", "found no flows"),
    ],
)
def test_a_fault_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"od.csv: .*{cause}"):
        read(tmp_path, text)
