"""The scripts in bench/."""

from pathlib import Path

import campaign
import figures
import pytest
import roofline

from gpugeo.device import open_device


def test_the_campaign_names_absent_peers_and_replaces_only_its_rows(monkeypatch, capsys):
    page = Path("page.md")
    rows = "| kept | 3 |  | at most 4 | met |  |\n| new | 9 |  | at least 5 | met |  |\n"
    page.write_text(f"Before\n\n{figures.HEADER}{rows}\nAfter\n")
    monkeypatch.setattr(figures, "ROWS", {})
    monkeypatch.setattr("compileall.compile_dir", lambda *_, **__: None)
    monkeypatch.setitem(
        campaign.PARTS_WITHOUT_PEER, "operator", lambda: figures.report("new", [2, 7, 4], 5)
    )
    campaign.main(["tosi_2", "lid", "operator", "--fenicsx", "absent", "--page", "page.md"])
    said = capsys.readouterr().out
    assert "Skipping ASPECT" in said
    assert "Skipping FEniCSx" in said
    missed = "| new | 4 | 2 to 7 | at least 5 | **missed** |  |"
    assert page.read_text().split("\n")[4:] == [rows.split("\n")[0], missed, "", "After", ""]
    assert Path("campaign.png").exists()


@pytest.mark.thorough
def test_the_roofline_benchmark_runs(any_gpu, capsys):
    roofline.report_roofline(open_device("cuda"), cells=5)
    assert capsys.readouterr().out.count("%") == 5
