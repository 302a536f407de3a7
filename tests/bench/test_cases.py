from mdpbench.bench import cases
from mdpbench.problems.loading import ModelSource
from tests.bench.support import write


def test_a_quick_reading_is_timed_again_and_warns_once(tmp_path, monkeypatch, caplog):
    text = "state,action,next_state,probability,reward\na,x,A,1,0\nA,x,a,1,0"
    source = ModelSource(str(write(tmp_path, text, "m.csv")), discount=0.5)
    monkeypatch.setattr(cases, "cpu_clock", iter([0, 0.05, 0, 0.001]).__next__)
    assert cases.PlannedModel.read(source).reading_seconds == 0.001
    assert caplog.text.count("two different states") == 1
