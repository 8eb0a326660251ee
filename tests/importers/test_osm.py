import pytest
from street_files import VOLUMES, count_sheet, osm

from cmp_gym.scenarios.load import load_scenario


def test_guessed_demand_is_labelled_in_the_report(bring, cli, tmp_path):
    printed, _ = bring(osm(), "--demand 900", name="map.osm")
    assert "2 signals to control" in printed and (tmp_path / "out/map.png").exists()
    assert load_scenario(tmp_path / "out/scenario.yaml").demand == pytest.approx(900, rel=0.12)
    code, printed = cli("compare out/scenario.yaml --agents native --seeds 1 --engine fast --jobs 1 --out r")
    assert code == 0 and all(
        "demand is guessed" in text for text in (printed, (tmp_path / "r/report.html").read_text())
    )


def test_counts_find_their_junction_by_its_streets(bring, tmp_path):
    (tmp_path / "c.csv").write_text(count_sheet([("High St & Station Rd", "2024-05-14", 1)]))
    printed, counts = bring(osm(), "--demand c.csv", name="map.osm")
    assert dict(counts) == VOLUMES and "too little at: 1" in printed
    assert load_scenario(tmp_path / "out/scenario.yaml").settings.guessed == ("timing",)


def test_a_map_without_signals_and_counts_without_a_place(refusal, tmp_path):
    assert "no node with highway=traffic_signals" in refusal(osm().replace("traffic_signals", "stop"))
    (tmp_path / "c.csv").write_text(count_sheet())
    assert "--junction 'A=1'" in refusal(osm(), "--demand c.csv")
