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
