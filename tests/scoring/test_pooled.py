import sys

from support import ROOT, fails, read_results, run

POOLED = (sys.executable, ROOT / "bench/pooled.py")


def tables(*words):
    """The rows of each printed table, without its header."""
    parts = run(*POOLED, *words).stdout.split("\n\n")
    return [[line.split("\t") for line in part.splitlines()[1:]] for part in parts]


def test_the_same_run_twice_doubles_the_errors_but_is_no_more_evidence(finished_run):
    work = finished_run[0]
    results = read_results(work)
    rates, (once,) = tables("--pairs=gmm_mono:klhmm", work)
    same_rates, (twice,) = tables("--pairs=gmm_mono:klhmm", work, work)
    assert rates == same_rates
    for system, *cells in rates[:-1]:
        assert abs(float(cells[0]) - float(results[system, "test"]["wer"])) < 0.06
    assert once[2] != once[3]
    assert [int(errors) for errors in twice[2:4]] == [2 * int(errors) for errors in once[2:4]]
    assert twice[4:] == once[4:]


def test_sides_with_unequal_numbers_of_systems_are_refused(finished_run):
    assert "has more systems" in fails(*POOLED, "--pairs=[gh]*:klhmm", finished_run[0])
