import html
import re
import shlex
import shutil

import kaldiio
import numpy as np
import pytest

from browser import probed
from posteria.report import curves
from posteria.report.models import lexical_map
from posteria.system.system import System
from support import fails, is_png, read_results, run, write_files

NASTY = "</bdi><script>document.title='run'</script><img/src=x>&amp;{{1+1}}"
# It opens the report in a frame, and writes what the browser has made of it.
PROBE = """<script>
async function look(page) {
  const all = name => [...page.querySelectorAll(name)];
  const ready = a => a.readyState || new Promise(r => a.onloadedmetadata = a.onerror = r);
  await Promise.all(all("audio").map(ready));
  out.textContent = JSON.stringify({
    text: page.body.innerText, scripts: all("script").length,
    seconds: all("audio").map(a => a.duration),
    widths: all("img").map(i => i.naturalWidth), pictures: all(".picture").map(p => p.offsetHeight),
    scrolled: all(".scroll").map(s => s.scrollWidth - s.clientWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth});
}</script><iframe src="report.html" width="WIDTH" onload="look(this.contentDocument)"></iframe>"""


@pytest.mark.parametrize("width", [400, 1000])
def test_a_browser_shows_it_and_transcripts_stay_text(work, width):
    text = work / "data/test/text"
    first, rest = text.read_text().split("\n", 1)
    text.write_text(f"{first} {' '.join([NASTY] * 9)}\n{rest}")
    run(
        "make-report",
        "--stage-times=log/stages.tsv",
        "data",
        "exp/results.tsv",
        "report.html",
        cwd=work,
    )
    seen = probed(work, PROBE.replace("WIDTH", str(width)))
    assert NASTY in seen["text"]
    assert (seen["scripts"], seen["overflow"]) == (0, 0)
    assert len(seen["seconds"]) > 5
    assert all(1 < seconds < 10 for seconds in seen["seconds"])
    assert len(seen["widths"]) == 3
    assert len(seen["pictures"]) == 2
    assert min(seen["widths"] + seen["pictures"]) > 200
    assert "SYNTHETIC" in seen["text"]
    assert seen["scrolled"] == [0, 0, 0]
    for (system, _), row in read_results(work).items():
        assert (
            f"{system}\t{row['wer']}\t{row['wer_low']} to {row['wer_high']}\t{row['cer']}\t"
            in seen["text"].replace("\t\t", "\t")  # the bar has no text
        )


def test_the_recipe_writes_it_and_it_needs_no_other_file(finished_run):
    page = (finished_run[0] / "exp/report.html").read_text("utf-8")
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    times = curves.stage_times(finished_run[0] / "log/stages.tsv")
    assert [stage for stage, _, _ in times] == list(range(1, 8))
    assert all(title in page for _, title, _ in times[2:])


def test_it_opens_with_the_best_system_and_commands_that_work(work):
    run("make-report", "data", "exp/results.tsv", "report.html", cwd=work)
    opening = html.unescape((work / "report.html").read_text("utf-8").partition("<table>")[0])
    dev = {
        system: int(row["errors"])
        for (system, name), row in read_results(work).items()
        if name == "dev"
    }
    assert f"<b>{min(dev, key=dev.get)}</b> makes the fewest" in opening
    key, audio = (work / "data/dev/wav.scp").read_text().split("\n")[0].split(maxsplit=1)
    shutil.copy(audio, work / "talk.wav")
    write_files(
        work, talk__txt=(work / "data/dev/text").read_text().split("\n")[0].removeprefix(key)
    )
    commands = re.search("<pre>(.*?)</pre>", opening, re.DOTALL)[1].splitlines()
    assert [command.split()[1] for command in commands] == ["transcribe", "align", "export"]
    for command in commands:
        run(*shlex.split(command), cwd=work)


def test_curves_need_no_log(work):
    for log in work.glob("exp/*/log"):
        shutil.rmtree(log)
    assert "hybrid, held out" in curves.training_curves(work / "exp")["epoch", "nats per frame"]


def test_each_phones_states_lean_to_its_own_class(finished_run):
    picture = lexical_map("klhmm", System.load(finished_run[0] / "exp/klhmm"))
    nearest = [
        picture.columns[picture.values[int(row) + 1].argmax()][0] for _, row, _ in picture.rows
    ]
    assert np.mean(np.equal(nearest, [name for name, _, _ in picture.rows])) > 0.9


def test_plot_draws_any_kind_of_entry(work):
    kaldiio.save_ark(str(work / "vectors"), {"$a$語": np.arange(5.0)})
    write_files(work, post="a [ 1 0.5 2 0.5 ] [ 0 1 ]\n")
    key = (work / "data/train/utt2spk").read_text().splitlines()[3].split()[0]
    entries = [["scp:exp/gmm_mono_ali/ali.scp", key], ["scp:data/train/wav.scp", key]]
    for number, entry in enumerate([*entries, ["ark:vectors", "$a$語"], ["ark:post"]]):
        assert not run("posteria", "plot", *entry, f"{number}.png", cwd=work).stderr
        assert is_png(work / f"{number}.png")
    assert '"b" is missing' in fails("posteria", "plot", "ark:vectors", "b", "a.png", cwd=work)
