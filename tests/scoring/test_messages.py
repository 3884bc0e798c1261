"""Messages between neighbours."""

import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.leaderboard.entry import Credits, Entry
from edgemarl.leaderboard.submission import score_entry
from edgemarl.leaderboard.verification import Verifier
from tests.leaderboard.support import TASK as SMALL
from tests.leaderboard.support import as_table, heuristic_entry, store
from tests.support import run_command

TASK, SLOTS, LINKS = "trend_cache-v0", 6, 14
TALKER = """
import numpy as np

class make_policy:
    def __init__(self, task, agent):
        self.requests = task.observation_layout(agent)["requests"]

    def message(self, observation, state):
        return observation[:, self.requests].astype(np.uint8)

    def predict(self, observation, state=None, episode_start=None, deterministic=False, messages=None):
        return observation[:, self.requests] + 0.4 * sum(messages.values()), state
"""


def talkers(heard, message=None):
    """Each agent sends its number and the step, and notes all that it gets."""

    class Talker:
        def __init__(self, task, agent):
            self.agent, self.number, self.space = agent, task.agent_index(agent), task.action_space(agent)

        def message(self, observation, state):
            rows = len(observation["mask"] if isinstance(observation, dict) else observation)
            own = np.tile(np.int16([1 + self.number, state or 0]), (rows, 1))
            return message(self.agent, state or 0, own) if message else own

        def predict(self, observation, state=None, episode_start=None, deterministic=False, messages=None):
            heard[self.agent, state or 0] = {sender: each.tolist() for sender, each in messages.items()}
            for each in messages.values():
                each[:] = -1  # No other agent may notice this.
            return np.ones((len(episode_start), *self.space.shape)), (state or 0) + 1

    return Talker


def scored(policy, **options):
    return edgemarl.evaluate(policy, TASK, 2, "validation", slots=SLOTS, **options)


@pytest.mark.parametrize("view", [None, "compact", "sets"])
@pytest.mark.parametrize("delay", [0, 2])
def test_a_message_reaches_every_linked_server_after_its_delay_and_never_one_without_a_link(view, delay):
    heard, links = {}, load_task(TASK).scenario.links
    result = scored(talkers(heard), view=view, message_delay=delay)
    for server in range(11):
        linked = [other for other in range(11) if [server, other] in links or [other, server] in links]
        for step in range(SLOTS):
            wanted = {f"server_{other}": [[1 + other, step - delay]] * 2 for other in linked if step >= delay}
            assert heard[f"server_{server}", step] == wanted
    assert result.metrics["bytes_exchanged"].episodes == [4 * 2 * LINKS * SLOTS] * 2
    assert result.metrics["bytes_per_link"].mean == 4
    assert (result.communicating, result.centralised, result.learned_online) == (True, False, False)


def test_without_links_nothing_arrives_and_nothing_is_counted():
    result = scored(talkers(heard := {}), links=[])
    assert len(heard) == 11 * SLOTS
    assert not any(heard.values())
    assert result.metrics["bytes_exchanged"].mean == 0


def test_a_failed_server_neither_sends_nor_receives():
    overrides = {"outage_rate": 0.2, "outage_slots": 2}
    result = scored(talkers(heard := {}), **overrides)
    simulator, delivered = edgemarl.make_simulator(TASK, 2, split="validation", **overrides), np.zeros(2)
    simulator.reset([0, 1])
    for step in range(SLOTS):
        for server in range(11):
            for sender, rows in heard[f"server_{server}", step].items():
                works = ~simulator.failed[:, [server, int(sender.removeprefix("server_"))]].any(axis=1)
                assert [any(row) for row in rows] == works.tolist()
                delivered += 4 * works
        simulator.step({"server": np.zeros((2, 11, 200))})
    assert result.metrics["bytes_exchanged"].episodes == delivered.tolist()
    assert 0 < delivered.max() < 4 * 2 * LINKS * SLOTS


@pytest.mark.parametrize(
    ("change", "size"), [(torch.tensor, 4), (lambda own: own[:, :0], 0), (lambda own: own[:, 0].astype(float), 8)]
)
def test_a_message_is_counted_as_a_federation_counts_it(change, size):
    result = scored(talkers({}, lambda agent, step, own: change(own)), message_bytes=size)
    assert result.metrics["bytes_per_link"].mean == size


@pytest.mark.parametrize("view", [None, "sets"])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (None, "is None, but it should be an array with a row for each episode"),
        ([[1], [2]], "it should be an array with a row for each episode"),
        (np.float32(1), r"is an array of shape \(\), but"),
        (np.zeros((3, 1)), r"is an array of shape \(3, 1\), but"),
        (np.array([{}, {}]), "has no size that can be counted"),
        (np.zeros((2, 3), np.float32), "has 12 bytes an episode, but message_bytes is 8"),
    ],
)
def test_a_bad_message_is_refused_with_its_agent_and_step(bad, cause, view):
    policy = talkers({}, lambda agent, step, own: bad if (agent, step) == ("server_4", 3) else own)
    with pytest.raises(InputError, match=f"at step 3, the message of server_4 .*{cause}"):
        scored(policy, message_bytes=8, view=view)


def test_a_message_that_raises_names_its_agent_and_step():
    with pytest.raises(InputError, match="at step 2, the message of server_0 failed: ZeroDivisionError"):
        scored(talkers({}, lambda agent, step, own: 1 // (2 - step) * own))


def test_an_empty_message_does_not_arrive():
    scored(talkers(heard := {}, lambda agent, step, own: own if agent == "server_0" else own[:, :0]))
    assert {sender for inbox in heard.values() for sender in inbox} == {"server_0"}


def test_a_policy_that_sends_but_cannot_receive_is_counted_with_a_warning():
    class Deaf(talkers({})):
        def predict(self, observation, state=None, **others):
            return observation[:, :200], None

    with pytest.warns(UserWarning, match="its predict has no parameter messages"):
        assert scored(Deaf).metrics["bytes_per_link"].mean == 4


def test_a_bad_first_message_is_not_taken_for_a_missing_view():
    with pytest.raises(InputError, match=r"give the shape \(2, 0\)$"):
        scored(talkers({}, lambda agent, step, own: None))


def test_gossip_gains_by_what_it_hears():
    with_messages, without = (edgemarl.evaluate("gossip", TASK, 2, "validation", message_delay=n) for n in (0, 1000))
    assert with_messages.score > without.score + 0.05


def test_messages_need_a_task_with_links():
    with pytest.raises(InputError, match="the agents of this task have no links"):
        edgemarl.evaluate(talkers({}), "server_select-v0", 1)


def test_the_message_function_of_a_graph_layer_is_not_called():
    class Layer:
        def message(self, x_i, x_j):
            raise AssertionError

        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return observation[:, :200], None

    assert not scored(Layer()).communicating


@pytest.mark.long
def test_a_communicating_entry_is_ranked_with_its_bytes_and_a_false_count_is_rejected(tmp_path, capsys):
    (path := tmp_path / "talker.py").write_text(TALKER)
    entry = score_entry(Credits(name="talker"), [str(path)], load_task(SMALL))
    sent = 2 * 10 * load_task(SMALL).scenario.slots
    assert (entry.bytes_exchanged, entry.centralised) == (sent, False)
    for claim in (None, sent / 2):
        table = as_table(entry)
        table["runs"][0]["bytes_exchanged"] = claim
        with pytest.raises(InputError, match=f"sends {sent:,} bytes in an episode, but the entry claims"):
            Verifier().verify(Entry.model_validate(table), [str(path)])
    for each in (entry, heuristic_entry()):
        store(tmp_path / "board", each)
    rows = {row["name"]: row for row in edgemarl.read_leaderboard(board=tmp_path / "board")}
    assert (rows["talker"]["bytes_exchanged"], rows["lru"]["bytes_exchanged"]) == (sent, None)
    assert not rows["talker"]["set_apart"]
    assert run_command(capsys, "leaderboard", "--board", tmp_path / "board", "--site", tmp_path / "site")[0] == 0
    page = (tmp_path / "site" / f"{SMALL}.html").read_text()
    assert "communicating" in page
    assert f"messages: {sent // 1000} kB an episode" in page
    assert f"talker</bdi> scores {entry.score:.3f} with" in page.partition('id="traffic"')[2].replace(
        "\N{MINUS SIGN}", "-"
    )
