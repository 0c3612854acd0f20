import json

import pytest
from PIL import Image

from rpgrappa_cli.main import main


def test_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["rtl"]["mismatches"] == 0
    assert metrics["rtl"]["nrmse"] == metrics["fixed"]["nrmse"]
    assert metrics["fixed"]["nrmse"] == pytest.approx(metrics["float"]["nrmse"], rel=0.01)
    assert metrics["float"]["nrmse"] < 0.06
    assert f"{sum(metrics['rtl']['cycles'].values()):,}" in capsys.readouterr().out
    with Image.open(tmp_path / "demo.png") as picture:
        assert picture.width > 900
