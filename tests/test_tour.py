import subprocess
import sys

from monotone_sk.simulation import make_spatial_experiment

LEADS = ("caused at least ", "The truth is ")


def test_the_tour_runs_anywhere_and_states_four_bounds(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "monotone_sk"], cwd=tmp_path, capture_output=True, check=True
    )
    assert run.stderr == b""
    # Any terminal can print it.
    text = " ".join(run.stdout.decode("ascii").split())
    assert text.count("With 95% confidence") == 4
    assert text.split("1. ")[1].startswith("AutoBound")
    assert "the treated units may respond in any way" in text.split(" 2. ")[0]
    assert run.stdout.decode().split("\n2. ")[0].count("\n") <= 24  # one screen
    first, truth = (
        int(text.split(lead)[1].split()[0].strip(".").replace(",", "")) for lead in LEADS
    )
    assert 0.8 * truth < first <= truth
    assert "at least 1,200,228 of the 12,144,801" in text
    assert "no promotion is 12.43" in text
    assert "only 5 untreated units" in text

    claimed = int(text.rsplit("caused at least ", 1)[1].split()[0].replace(",", ""))
    truth = make_spatial_experiment(random_state=0).A
    assert truth / 2 < claimed <= truth
