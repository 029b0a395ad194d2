import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from operators.lowrank import decompose_in_network
from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.runtimes.agent.exchange import Exchange, Greeting
from streams.runtimes.agent.matrices import Matrix, read_matrix, write_matrix
from tests.support.broker import messages, wait_for
from tests.support.command import COMMAND, tomostream
from tests.support.lowrank import CASES

PATH = [[1], [0, 2], [1]]


@pytest.fixture
def start(tmp_path, broker, prefix):
    """Starts an agent of `PATH` on its third of a case."""
    (tmp_path / "kafka.toml").write_text(f'[kafka]\nbootstrap = "{broker}"\nprefix = "{prefix}"\n')

    def start(case, number, *words):
        own = slice(3 * number, 3 * number + 3)
        words = [f"rows{number}.csv", *words, "--id", number, "--agents", 3, "--out", f"out{number}"]
        words += ["--neighbours", ",".join(map(str, PATH[number])), "--config", "kafka.toml"]
        write(tmp_path / words[0], case.observed[own])
        if case.routing is not None:
            write(tmp_path / f"routing{number}.csv", case.routing[own])
            words += ["--routing", f"routing{number}.csv"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = stack.enter_context(subprocess.Popen([*COMMAND, "agent", *map(str, words)], cwd=tmp_path, **pipes))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield start


def write(path, values):
    write_matrix(path, Matrix([f"row{i}" for i in range(len(values))], [f"c{j}" for j in range(len(values.T))], values))


def said(process, status):
    text = process.communicate()[0]
    assert process.returncode == status, text
    assert "Traceback" not in text
    return text


@pytest.mark.parametrize("name", ["algorithm 1", "drpca with gaps"])
def test_three_processes_give_the_in_process_result(start, tmp_path, name):
    case = CASES[name]
    agents = [start(case, number, "--rank", 5, "--nuclear", 2) for number in range(3)]
    owners = np.arange(9) // 3
    expected = decompose_in_network(case.observed, case.routing, owners=owners, neighbours=PATH, rank=5, nuclear=2)
    assert expected.certified
    for number, agent in enumerate(agents):
        assert f"Converged in {expected.iterations:,} rounds" in said(agent, 0)
        low_rank, sparse = (read_matrix(tmp_path / f"out{number}/{part}.csv") for part in ("low_rank", "sparse"))
        np.testing.assert_allclose(low_rank.values, expected.low_rank[owners == number], atol=1e-9)
        if case.routing is None:
            np.testing.assert_allclose(sparse.values, expected.sparse[owners == number], atol=1e-9)
        else:
            np.testing.assert_allclose(sparse.values, expected.sparse, atol=1e-2 if number else 1e-9)


def test_a_killed_agent_ends_all_with_its_name(start, broker, prefix):
    endless = ["--tolerance", "1e-300", "--max-iterations", 10**9]
    agents = [start(CASES["drpca"], number, *endless, "--timeout", "10s") for number in range(3)]
    topic = f"{prefix}.agents.solve.2"
    wait_for(lambda: any(b'"round":5' in message.key for message in messages(broker, topic)), "the fifth round")
    agents[2].kill()
    assert "agent 2 has been silent for 10s" in said(agents[1], 1)
    assert "agent 1 gave up: agent 2 has been silent" in said(agents[0], 1)


def test_too_few_rounds_are_an_error(start, tmp_path):
    for agent in [start(CASES["drpca"], number, "--max-iterations", 5) for number in range(3)]:
        assert "not converged in 5 rounds" in said(agent, 1)
    assert (tmp_path / "out0/low_rank.csv").exists()


@pytest.fixture
def talk(broker, prefix):
    """Swaps one message, on an exchange of its own."""

    def talk(number, greeting, message, timeout=60):
        with Exchange(KafkaSettings(bootstrap=broker, prefix=prefix), "test", number, greeting, timeout) as exchange:
            return exchange.swap(message)

    return talk


def test_a_message_larger_than_a_record_arrives_and_so_does_a_second_solve(talk):
    for seed in range(2):
        sent = np.random.default_rng(seed).normal(size=(2, 300_000))
        with ThreadPoolExecutor() as pool:
            heard = list(pool.map(lambda n, own: talk(n, Greeting([1 - n], {}), {"x": own}), range(2), sent))
        np.testing.assert_array_equal([inbox[0]["x"] for inbox in heard], sent[::-1])


def test_a_neighbour_that_never_comes_is_named(talk):
    with pytest.raises(UserError, match=r"agent 7 has not appeared on .*agents.test.7 within 1s"):
        talk(0, Greeting([7], {}), {}, timeout=1)


def test_agents_that_were_told_different_things_both_say_so(talk):
    with ThreadPoolExecutor() as pool:
        for future in [pool.submit(talk, n, Greeting([1 - n], {"--rank": str(4 + n)}), {}) for n in range(2)]:
            with pytest.raises(UserError, match=r"differ in --rank: [45] and [45]"):
                future.result()


@pytest.mark.many
@pytest.mark.parametrize(
    ("rows", "words", "message"),
    [
        ("name,a\nx,1\n", "--id 3 --neighbours 0", "there is no agent 3"),
        ("name,a\nx,1\n", "--id 0", "--neighbours must name"),
        ("name,a\nx,1\n", "--id 0 --neighbours 1 --rank 0", "rank must be"),
        ("name,a\nx,1\n", "--id 0 --neighbours 1 --timeout soon", "soon"),
        ("name,a\ny,1\n", "--id 0 --neighbours 1 --routing routing.csv", "routing.csv has no row 'y'"),
        ("name,a,b\nx,1\n", "--id 0 --neighbours 1", "rows.csv: line 2: 1 values under 2 columns"),
    ],
)
def test_bad_arguments_are_one_line(tmp_path, rows, words, message):
    (tmp_path / "rows.csv").write_text(rows)
    (tmp_path / "routing.csv").write_text("name,f\nx,1\n")
    done = tomostream("agent", "rows.csv", "--agents", 2, "--out", "out", *words.split(), cwd=tmp_path, status=1)
    assert message in done.stderr
