import runpy

import pytest

from posteria.scoring import plots
from support import ROOT


@pytest.mark.parametrize(("name", "rates"), [("dev", [30, 20]), ("test", [35, 25])])
def test_a_sweep_draws_and_names_the_chosen_set(name, rates, finished_run, tmp_path, monkeypatch):
    header, line, *_ = (finished_run[0] / "exp/results.tsv").read_text().splitlines()
    lines = [header]
    for number, on, wer in [(2, "dev", 20), (1, "dev", 30), (1, "test", 35), (2, "test", 25)]:
        row = dict(zip(header.split("\t"), line.split("\t"), strict=True))
        row |= {"system": f"net_{number}", "set": on}
        row |= {"wer": wer, "wer_low": wer - 1, "wer_high": wer + 1}
        lines.append("\t".join(map(str, row.values())))
    (tmp_path / "results.tsv").write_text("\n".join(lines) + "\n")
    drawn = []
    monkeypatch.setattr(plots, "_save", lambda axes, path: drawn.append(axes))
    monkeypatch.setattr("sys.argv", ["plot", f"--set={name}", str(tmp_path / "results.tsv"), "x"])
    runpy.run_path(str(ROOT / "bin/plot-sweep"))["main"]()
    assert drawn[0].get_ylabel().startswith(f"{name} WER")
    assert list(drawn[0].lines[0].get_ydata()) == rates
