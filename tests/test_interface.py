"""What is public. A released line of interface.txt never changes, except to gain an optional argument."""

import inspect
from pathlib import Path

import typer

import edgemarl
from edgemarl import algorithms
from edgemarl.algorithms.common.catalogue import algorithm_class
from edgemarl.cli import app
from edgemarl.harness.baselines import baseline_names
from edgemarl.harness.study.custom import TrainingCell
from edgemarl.policies.heuristic import heuristics
from edgemarl.registry import load_task


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"])


def members(name, thing, names):
    for member in names.split():
        value = getattr(thing, member)
        yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def python_interface():
    for name in edgemarl.__all__:
        yield f"edgemarl.{name}{signature(getattr(edgemarl, name))}"
    yield from members("CentralPolicy", edgemarl.CentralPolicy, "controller")
    env, simulator = edgemarl.make_env("coop_cache_small-v0"), edgemarl.make_simulator("coop_cache_small-v0")
    yield from members("env", env, "observation_layout state state_space task")
    yield from members("vec_env", edgemarl.make_vec_env("transient_cache-v0"), "action_masks")
    yield from members("simulator", simulator, "agent_types episode_steps metrics n_envs reset step steps_done")
    yield from members("agent_type", simulator.agent_types["server"], "action_space agents layout observation_space")
    yield from members("task", env.task, " ".join(name for name in dir(env.task) if not name.startswith("_")))
    cell = TrainingCell(load_task("coop_cache_small-v0"), 0, 1, Path())
    yield from members("cell", cell, " ".join(name for name in dir(cell) if not name.startswith("_")))
    yield f"result: {' '.join(dict(edgemarl.evaluate('lru', 'coop_cache_small-v0')))}"


def algorithm_interface():
    """Each class's arguments, then those of our classes that it passes further ones to, and its `policy_kwargs`."""
    for name in algorithms.__all__:
        algorithm = algorithm_class(name)
        for cls in (*algorithm.__mro__, *dict.fromkeys(algorithm.policy_aliases.values())):
            if cls.__module__.startswith("edgemarl") and "__init__" in vars(cls):
                role = "" if issubclass(algorithm, cls) else " policy"
                yield f"edgemarl.algorithms.{name}{role}{signature(cls.__init__)}"


def command_interface():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        for each in command.params:
            need = "required" if each.required else f"default {each.default}"
            yield f"edgemarl {name} {' '.join(each.opts)}: {need}"
    yield f"baselines: {' '.join(baseline_names())}"


def task_interface():
    tasks = [load_task(name) for name in edgemarl.list_tasks()]
    yield from (f"task {task.id}: {task.family.name}" for task in tasks)
    for family, task in {task.family.name: task for task in tasks}.items():
        yield f"{family} heuristics: {' '.join(sorted(heuristics(task)))}"
        yield f"{family} overrides: {' '.join(sorted(type(task.scenario).model_fields))}"
        yield f"{family} constants: {' '.join(sorted(task.scenario.constants()))}"


def interface():
    return list(dict.fromkeys([*python_interface(), *algorithm_interface(), *command_interface(), *task_interface()]))


def test_the_public_names_signatures_and_flags_are_those_listed():
    assert interface() == Path(__file__).with_name("interface.txt").read_text().splitlines()
