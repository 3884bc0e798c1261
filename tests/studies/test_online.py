"""Methods that learn while they are scored, in a study."""

import numpy as np
import pytest

import edgemarl
from edgemarl.errors import InputError
from edgemarl.studies.expansion import check_training, plan_study
from edgemarl.studies.jobs import Online
from edgemarl.studies.online import federation_of
from edgemarl.studies.results import read_results
from edgemarl.studies.summary import aggregates
from tests.studies.support import SMALL, write

pytestmark = pytest.mark.long

METHOD = """
        import numpy as np
        import edgemarl

        class Server:
            def __init__(self, task, agent): pass
            def observe(self, observation, reward, info): pass
            def act(self): return np.ones(10)
            def receive(self, message): return message

        def make_federation(size=1):
            class Cloud:
                def __init__(self, task): pass
                def exchange(self, step, send): send("server_0", bytes(size))
            return edgemarl.Federation(Server, Cloud)

        def nothing(): pass
        finished = make_federation()
    """


def study(folder, method):
    return write(folder, {"study/study.toml": f'{SMALL}methods = ["a"]\n[method.a]\n{method}', "study/mine.py": METHOD})


def test_a_users_federation_is_scored_with_its_arguments_and_its_traffic_is_reported(tmp_path):
    file = study(tmp_path, 'online = "mine.py"\narguments.size = 7')
    (row,) = edgemarl.run_study(file, tmp_path / "out", workers=1)
    assert (row["bytes_uploaded"], row["bytes_exchanged"]) == (20 * 7, 2 * 20 * 7)
    out = tmp_path / "out"
    assert "<td>280 B</td>" in (out / "report.html").read_text()
    assert r"$\mathbf{280} \pm 0$" in next(out.glob("tables/*.tex")).read_text()
    assert len([*out.glob("figures/traffic-*.pdf"), *out.glob("plots/*-traffic-*.png")]) == 2
    (aggregate,) = aggregates(read_results(out / "results.json"))
    (by_episode,) = aggregate.scores["a"].values()
    assert (len(by_episode), np.mean(by_episode)) == (3, pytest.approx(row["score"]))


def test_a_job_changes_with_the_arguments_the_preset_and_the_users_file(tmp_path):
    methods = ['online = "fed_dqn"', 'online = "fed_dqn:paper"', 'online = "fed_dqn"\narguments.gamma = 0']
    keys = [*(plan_study(study(tmp_path, method)).cells.popitem()[1] for method in [*methods, 'online = "mine.py"'])]
    (tmp_path / "study/mine.py").write_text("")
    assert len({*keys, plan_study(tmp_path / "study/study.toml").cells.popitem()[1]}) == 5
    assert plan_study(study(tmp_path, 'online = "fed_dqn:tuned"')).cells.popitem()[1] == keys[0]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ('online = "fed_dqn"\nsteps = 5', "takes no steps, settings or sweep"),
        ('online = "fed_dqn"\ntrain = "fed_dqn"', "needs one of"),
        ('online = "shared_counts"\narguments.wieght = 1', 'did you mean "weight"'),
        ('online = "mine.py"\narguments.seize = 1', 'did you mean "size"'),
    ],
)
def test_a_bad_method_is_found_before_anything_runs(tmp_path, method, message):
    def dry_run():
        plan = plan_study(study(tmp_path, method))
        check_training(plan, plan.jobs)

    with pytest.raises(InputError, match=message):
        dry_run()


@pytest.mark.parametrize(
    ("name", "message"),
    [("nothing", "should return an edgemarl.Federation, but gave None"), ("finished", 'give it as "policy"')],
)
def test_a_function_that_makes_no_federation_is_explained(tmp_path, name, message):
    folder = study(tmp_path, f'online = "mine.py:{name}"').parent
    with pytest.raises(InputError, match=message):
        federation_of(Online(name=f"{folder}/mine.py:{name}", arguments={}))


def test_a_method_that_exists_only_online_says_how_to_name_it():
    with pytest.raises(InputError, match='online = "shared_counts"'):
        plan_study({"tasks": ["fed_cache-v0"], "methods": ["shared_counts"]})
