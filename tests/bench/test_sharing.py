from collections import Counter
from types import SimpleNamespace

from gridsense_bench.running import resume as runner
from gridsense_bench.running.batches import Outcome
from gridsense_bench.running.player import Player
from gridsense_bench.scoring.play import agent_seed
from gridsense_env.voltages.simulated import Simulation


def test_each_episode_and_the_history_are_solved_once(bench, monkeypatch):
    solved, episode = Counter(), Simulation.episode

    def counting(self, seeds):
        """Asking an episode for its start time solves nothing."""
        made = episode(self, seeds)

        def read(rounds):
            block = made.read(rounds)
            solved[seeds.stream, seeds.seed] += len(block)
            return block

        known = {"start_time": made.start_time, "mean_voltages": made.mean_voltages}
        return SimpleNamespace(read=read, faults=made.faults, **known)

    def play_here(work, deliver, **_):
        """A new worker for each batch, as on the largest of clusters."""
        messages = []
        for cargo, batches in work:
            for batch in batches:
                Player(cargo.content, memoryview(bytearray(8)).cast("q"), messages.append).play(
                    batch
                )
        for outcome in messages:
            if isinstance(outcome, Outcome):
                deliver(outcome)

    monkeypatch.setattr(Simulation, "episode", counting)
    monkeypatch.setattr(runner, "play_locally", play_here)
    settings = {"horizon": 20, "seeds": 3, "budget": [1, 2]}
    assert bench(["static", "random", "spectral-ucb"], **settings).played == 18
    assert set(solved.values()) == {20}  # rounds
    assert Counter(stream for stream, _ in solved) == {"test": 3, "history": 20}

    solved.clear()
    bench(["round-robin"], **settings)
    assert {stream for stream, _ in solved} == {"test"}


def test_agents_seeds_differ_from_each_other_and_from_episodes_seeds():
    assert len({agent_seed(seed) for seed in range(1000)} | set(range(1000))) == 2000
