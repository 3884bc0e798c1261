import shutil
import sys
from subprocess import PIPE

import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.files import locked
from edgemarl.studies.custom import train_with
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.jobs import Function
from edgemarl.studies.local import run_locally
from edgemarl.studies.ownership import mark_own
from edgemarl.studies.plan import Place
from edgemarl.studies.results import read_results
from edgemarl.studies.running import run_study
from edgemarl.training.runs import read_run
from tests.studies.support import SMALL, TASK, comparable, finish_despite_kills, stamps, start, write
from tests.support import run_command

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("blank_plots")]
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@posix
def test_two_workers_give_what_one_does_though_driver_and_worker_are_killed(reference, project, tmp_path):
    env = {"TRAINING_HOOK": str(tmp_path / "hook.py")}
    finish_despite_kills(project, tmp_path, ["--workers", 2], env, victim="os.getpid()")
    assert comparable(tmp_path / "out") == comparable(reference)


def test_a_cell_keeps_a_run_that_scores_the_same_outside_the_study(reference, project, monkeypatch):
    cell = read_results(reference / "results.json").cells[-1]
    monkeypatch.chdir(project.parent)
    alone = edgemarl.evaluate(reference / cell.folder / "run", "tasks/log.toml", episodes=2)
    assert alone.model_copy(update={"policy": "small ppo"}) == cell.result
    run = read_run(reference / cell.folder / "run")
    assert (run.seed, run.steps, run.curve) == (5, cell.training.steps, cell.training.curve)
    assert run.curve
    points = [{"steps": point["steps"], "validation_cost": point["cost"]} for point in run.validation]
    assert (len(points), cell.training.logged["validation_cost"]) == (2, points)


def test_a_training_function_gets_its_seed_arguments_folder_and_one_thread(reference):
    first, second = (reference / cell.folder for cell in read_results(reference / "results.json").cells[:2])
    assert (first / "run/bias.txt").read_text() != (second / "run/bias.txt").read_text()
    assert "threads: 1 1 scale: 2.0" in (first / "log.txt").read_text()


def test_a_function_that_uses_the_cells_environment_has_its_steps_counted(tmp_path):
    code = """
        from stable_baselines3 import PPO

        def train(cell):
            return PPO("MlpPolicy", cell.make_vec_env(n_envs=1), n_steps=32, seed=cell.seed).learn(2 * cell.steps)
    """
    function = Function(name=str(write(tmp_path, {"a.py": code})), steps=64, arguments={})
    model, training, _ = train_with(function, load_task(TASK, {"slots": 30}), 0, tmp_path / "run")
    assert (model.num_timesteps, training.steps) == (128, 64)
    assert [point["steps"] for point in training.curve] == [30, 60]


@pytest.mark.trains
def test_a_task_that_allows_no_training_trains_on_its_source(tmp_path, capsys):
    study = 'format = 1\ntasks = ["trend_cache_geant-v0"]\nmethods = ["filewise"]\noverrides.slots = 3\nepisodes = 2\n'
    path = write(tmp_path, {"study.toml": study + "seeds = 1\nsteps = 8"})
    (cell,) = run_study(plan_study(path), tmp_path / "out", 1, print).cells
    assert read_run(tmp_path / "out" / cell.folder / "run").task == "trend_cache-v0"
    assert cell.result.task == "trend_cache_geant-v0"
    status, _, errors = run_command(capsys, "train", "filewise", "--task", cell.result.task, "--out", tmp_path / "run")
    assert status == 2
    assert "allows no training; train on trend_cache-v0" in errors


def test_a_second_call_does_only_what_is_missing_or_damaged(reference, project, tmp_path, capsys):
    out = shutil.copytree(reference, tmp_path / "out")
    damaged = out / read_results(out / "results.json").cells[0].folder / "outcome.json"
    damaged.write_text("{")
    mark_own(damaged.with_name("policy.zip"))  # The reference was made with another cache.
    left_over = write(next(out.glob("cells/*/run/run.json")).parents[1], {".inputs/log.csv": ""})
    before = stamps(out)
    status, table, err = run_command(capsys, "study", project, "--out", out)
    assert (status, "jobs: 6; still to do: 1" in err, "small ppo" in table) == (0, True, True)
    assert [path for path, stamp in stamps(out).items() if stamp != before[path]] == [damaged]
    assert not left_over.exists()
    assert comparable(out) == comparable(reference)


@posix
def test_cells_that_raise_crash_or_read_unlisted_files_fail_alone(tmp_path, capsys):
    files = {
        "study.toml": f'format = 1\ntasks = ["{TASK}"]\nmethods = ["raises.py", "crashes.py", "reads.py", "lru"]',
        "raises.py": "raise KeyError('<b>')",
        "crashes.py": "import ctypes, resource\nresource.setrlimit(resource.RLIMIT_CORE, (0, 0))\nctypes.string_at(0)",
        "reads.py": "open('unlisted.txt')",
        "unlisted.txt": "",
    }
    status, _, err = run_command(capsys, "study", write(tmp_path, files), "--out", tmp_path / "out")
    results = read_results(tmp_path / "out/results.json")
    raised, crashed, read = results.failures
    assert (status, "3 of 4 cells failed" in err) == (1, True)
    assert "KeyError: '<b>'" in raised.error
    assert "died twice (Segmentation fault" in crashed.error
    assert "crashes.py" in (tmp_path / "out" / crashed.folder / "log.txt").read_text()
    assert 'list it in the "files"' in read.error
    assert [cell.result for cell in results.cells] == [edgemarl.evaluate("lru", TASK)]
    assert "KeyError: &#39;&lt;b&gt;&#39;" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_study_says_what_it_drops_of_a_log_and_what_would_mislead(tmp_path):
    study = f"""
        format = 1
        tasks = ["{TASK}"]
        methods = ["random"]
        overrides = {{ trace = "log.csv", files = 10, requests_per_slot = 10 }}
    """
    path = write(tmp_path, {"study.toml": study, "log.csv": "id\n" + "\n".join(map(str, [*range(10)] * 10 + [99]))})
    with start("-m", "edgemarl", "study", path, "--out", tmp_path / "out", stdout=PIPE, stderr=PIPE) as driver:
        out, errors = driver.communicate()
    assert errors.startswith("edgemarl: warning: log.csv: every test episode replays the same 30 requests")
    for text in (out, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert text.count("1 dropped: not among the most requested objects") == 1


def test_jobs_past_the_timeout_fail(tmp_path):
    plan = plan_study(write(tmp_path, {"study.toml": SMALL + 'methods = ["lru"]\ntimeout_minutes = 1e-6'}))
    (failure,) = run_study(plan, tmp_path / "out", 1).failures
    assert failure.error == "it was stopped after timeout_minutes = 1e-06"
    assert "0 of 1 cells" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_machine_that_differs_from_the_plan_refuses_the_job(project, tmp_path):
    plan = plan_study(project)
    job = plan.jobs[plan.cells[Place("tasks/log.toml", "mine", None)]]
    jobs = {
        "edited": job.model_copy(update={"inputs": job.inputs | {"bias.txt": "0"}}),
        "absent": job.model_copy(update={"inputs": {(tmp_path / "big.csv").as_posix(): "0"}}),
        "older": job.model_copy(update={"installation": job.installation | {"numpy": "0.1"}}),
    }
    errors = dict(run_locally(jobs, lambda name, path: shutil.copy(plan.home / name, path), tmp_path, 2, None))
    assert "bias.txt is not the file that the study started with" in errors["edited"]
    assert "must be at that path on every node" in errors["absent"]
    assert "here, not 0.1: every node needs the same installation" in errors["older"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", 0], "at least 1"),
        (["--workers", 2, "--ray", "no address"], "not both"),
        (["--out", "study"], "neither empty nor a study's folder"),
        (["--out", "study/bias.txt"], "neither empty nor a study's folder"),
        (["--out", "busy"], "another process is running a study"),
    ],
)
def test_bad_options_are_refused(project, tmp_path, capsys, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with locked(tmp_path / "busy", "testing"):
        status, _, err = run_command(capsys, "study", project, *options)
    assert (status, message in err) == (2, True)
