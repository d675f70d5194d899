from importlib import import_module

import pytest

from gridsense_env import GridSenseError

# A plausible slip is one edit of a solution: (exercise, right, wrong, a part of its hint).
SLIPS = {
    1: [
        ("reward", "voltages[polled]", "voltages", "Only the polled"),
        ("reward", "np.abs(voltages[polled] - 1)", "(voltages[polled] - 1)", "Too low"),
        ("reward", "return float(np.abs", "float(np.abs", "return statement"),
        ("regret", "earned).sum()", "earned).mean()", "do not average"),
        ("regret", "axis=1).max(axis=1)", "axis=1).sum(axis=1)", "not their sum"),
        ("hindsight_regret", "best - earned.sum()", "max(best - earned.sum(), 0)", "negative"),
        ("hindsight_regret", "in sets", "in [deviations.sum(0).argsort()[-2:]]", "Try every set"),
        ("hindsight_regret", "polls.shape[1]", "2", "as many meters"),
        ("pseudo_regret", "[polls].max", "[polls].mean", "not the average"),
        ("pseudo_regret", "means.max()", "means[polls].max()", "never tried"),
    ],
    2: [
        ("EpsilonGreedy", "< self.epsilon", "> self.epsilon", "falls below"),
        ("EpsilonGreedy", "self.problem.n_meters", "self.problem.n_meters - 1", "same chance"),
        ("EpsilonGreedy", "self.chance.random()", "np.random.random()", "self.chance"),
        ("EpsilonGreedy", "super().act(observation)", "[self.sums.argmax()]", "go by the means"),
        ("EpsilonGreedy", "super().act(observation)", "[self.means().max()]", "meter index"),
        ("UCB", "+ bonus", "- bonus", "smaller count"),
        ("UCB", "np.log(self.counts.sum())", "2 * np.log(self.counts.sum())", "The bonus is"),
        ("UCB", "np.log(self.counts.sum())", "np.log(self.problem.horizon)", "The bonus is"),
        ("UCB", "self.counts.argmin()", "self.means().argmax()", "comes first"),
    ],
    3: [
        ("build_laplacian", "1 / resistances", "resistances", "1 / resistance"),
        ("build_laplacian", "parent != -1", "True", "last bus"),
        ("build_laplacian", "-= weight", "+= weight", "negative"),
        ("keep_modes", "basis[:, :count]", "basis[:count].T", "columns"),
        ("keep_modes", "modes @ (modes.T @ signal)", "modes.T @ signal", "amplitudes"),
        ("spectral_estimate", "np.sqrt(np.diag(P))", "np.diag(P)", "square root"),
        ("spectral_estimate", "np.diag(counts)", "counts", "diagonal matrix"),
        ("spectral_estimate", "beta * L", "L", "beta=0.5"),
    ],
    4: [
        ("greedy_set", "np.maximum(deviations, seen[:, None])", "deviations", "adds nothing"),
        ("greedy_set", "totals[chosen] = -np.inf", "pass", "twice"),
        ("greedy_set", "np.maximum(seen, deviations[:, chosen[-1]])", "deviations[:, chosen[-1]]",
         "not only the last"),
        ("tail_frequency", "voltages.mean(axis=0)", "1", "own mean"),
        ("tail_frequency", "strays.max(axis=1)", "strays", "any meter"),
        ("tail_frequency", "np.abs(", "(", "either direction"),
        ("discounted_means", "discount * count", "count", "count as well"),
        ("discounted_means", "total / count", "total / cuont", "NameError"),
    ],
    5: [
        ("discounted_returns", "reversed(range(len(rewards)))", "range(len(rewards))", "ahead"),
        ("paired_interval", "stats.t.ppf(0.975, n - 1)", "1.96", "too small"),
        ("paired_interval", "ddof=1", "", "ddof=1"),
        ("paired_interval", "differences.std(ddof=1)", "np.hypot(mine.std(), other.std())",
         "Subtract first"),
    ],
}  # fmt: skip


@pytest.fixture
def verdict(course, capsys):
    def judge(source, name):
        names = {}
        exec(source, names)
        return import_module("checks").check(names[name]), capsys.readouterr().out

    return judge


@pytest.fixture
def solutions(course, lesson):
    return (course / "solutions" / f"lesson{lesson}.py").read_text(encoding="utf-8")


@pytest.mark.parametrize("lesson", SLIPS)
def test_each_check_passes_the_solution_and_fails_the_blank(lesson, blanks, solutions, verdict):
    checked = import_module(f"checks.lesson{lesson}").EXERCISES
    assert set(blanks) == set(checked) == {slip[0] for slip in SLIPS[lesson]}
    for name, blank in blanks.items():
        assert verdict(solutions, name) == (True, f"{name}: passed.\n")
        hint = f"{name}: not written yet.\nHint: {checked[name].first_step}\n"
        assert verdict(f"{solutions}\n{blank}", name) == (False, hint)


@pytest.mark.parametrize(
    ("lesson", "name", "right", "wrong", "hint"),
    [(lesson, *slip) for lesson, slips in SLIPS.items() for slip in slips],
)
def test_a_plausible_slip_fails_with_its_own_hint(solutions, verdict, name, right, wrong, hint):
    passed, printed = verdict(solutions.replace(right, wrong), name)
    assert not passed and "\nHint: " in printed and hint in printed


@pytest.mark.parametrize(
    ("lesson", "name", "right", "also_right"),
    [
        (2, "UCB", "self.counts.min() == 0", "self.counts.max() == 0"),  # x / 0 is infinite
        (2, "UCB", "self.counts.sum()", "self.counts.sum() + 1"),
        (2, "EpsilonGreedy", "[int(self.chance.integers(self.problem.n_meters))]",
         "self.chance.choice(self.problem.n_meters, 1)"),
        (4, "greedy_set", "return chosen", "return np.array(chosen)"),
    ],
)  # fmt: skip
def test_another_right_answer_passes(solutions, verdict, name, right, also_right):
    assert right in solutions and verdict(solutions.replace(right, also_right), name)[0]


@pytest.mark.parametrize("answer", [len, 0.03])
def test_checking_something_else_says_how_to_call_it(course, answer):
    with pytest.raises(GridSenseError, match=r"as in check\(reward\)"):
        import_module("checks").check(answer)
