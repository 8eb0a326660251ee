import csv

import pytest


@pytest.fixture
def bring(cli, tmp_path):
    """Imports a text into ``out``. Returns what was printed, and the veh/h that the result should carry."""

    def bring(text, *options, name="source.csv", out="out"):
        if text is not None:
            (tmp_path / name).write_text(text)
        code, printed = cli("import", name, *options, "--out", out)
        assert code == 0, printed
        counts = tmp_path / out / "counts.csv"
        rows = csv.DictReader(counts.read_text().splitlines()) if counts.exists() else ()
        return " ".join(printed.split()), [(row["name"], float(row["veh_h"])) for row in rows]

    return bring


@pytest.fixture
def refusal(cli, tmp_path):
    def refusal(text, *options):
        (tmp_path / "source.csv").write_text(text)
        code, printed = cli("import source.csv", *options, "--out out")
        assert code == 2 and not (tmp_path / "out").exists(), printed
        return printed

    return refusal
