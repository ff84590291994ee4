from desk import FIELDS, MARKET, Desk
from support import call

import curvepanel as cp
from curvepanel.pipelines.report.summary import summary_lines


def test_what_models_share_is_said_once():
    def model(notes, warnings=()):
        shape = {"method": "m", "periods": 9, "series": 3, "conclusion": "Found."}
        return shape | {"notes": notes, "warnings": list(warnings)}

    models = {"a": model(["All.", "Own."], ["Two."]), "b": model(["All."], ["Two."]), "c": model(["All."])}
    lines = [
        line.strip() for line in summary_lines({"store": "s", "snapshot": "x", "fit": {"models": models}})
    ]
    assert lines[1:4] == ["a: m on 9 periods by 3 series", "Found.", "Own."]
    assert lines[-5:-1] == ["All models:", "All.", "a, b:", "Warning: Two."]
    assert lines.count("All.") == lines.count("Warning: Two.") == 1


def test_show_and_the_report_know_fields(tmp_path):
    models = {"market": MARKET, "flow": {"method": "predictive-factors", "field": "volume", "horizon": 1}}
    desk = Desk(tmp_path, models=models, **FIELDS).deliver_days(range(16))
    for text in (call("run", desk.config).out, call("show", desk.store).out):
        assert text.count("Read 960 rows") == 1
        assert "volatility: Derived from price." in text
        assert "volume: 80 curves: transform log1p" in text
        assert "flow: predictive-factors on volume, 16 periods by 5 series" in text
    page = cp.report(desk.store, tmp_path / "report.html").read_text("utf-8")
    assert all(f"({name})" in page for name in ("price", "volume", "volatility"))
    assert "Out of date" not in page
    drawn = [
        figure.axes[0] for name, figure in cp.figures(desk.store).items() if name.startswith("flow/forec")
    ]
    assert drawn and all(axes.get_ylabel() == "volume" for axes in drawn)
