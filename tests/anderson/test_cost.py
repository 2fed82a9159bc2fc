"""What keeps a step cheap and the history small leaves the answers as they are."""

import os
import resource
from pathlib import Path

import numpy as np
import pytest
from maps import smooth_map

from snes_aa import Stepper, fixed_point
from snes_aa.collective import SERIAL
from snes_aa.methods.anderson import memory

RATES = 1 - np.logspace(-3, 0, 300)


def history_of(stepper):
    return stepper._loop._accelerator._history


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("beta", [1.0, 0.6])
@pytest.mark.parametrize("norm", ["l2", "matrix"])
def test_products_found_afresh_are_those_of_the_steps(norm, beta, kind):
    random, g = np.random.default_rng(0), smooth_map()
    root = np.eye(40) + (norm == "matrix") * random.standard_normal((40, 40)) / 10
    options = {"inner_product": root.T @ root} if norm == "matrix" else {}
    if kind is complex:
        options["coefficients"] = "complex"
    stepper, points = Stepper(depth=6, beta=beta, depth_policy="constant", **options), []
    for _ in range(10):
        x = random.standard_normal(40) + (
            0.1j * random.standard_normal(40) if kind is complex else 0
        )
        points.append((x, g(x) - x))
        stepper.step(x, g(x))
    history = history_of(stepper)
    slots = [column.slot for column in history.columns]
    E, F = (root @ np.diff(part, axis=0)[::-1][:6].T for part in zip(*points, strict=True))
    found = history.products_with(stepper._loop.solve.iterates.current)
    np.testing.assert_allclose(found.with_steps[np.ix_(slots, slots)], E.conj().T @ E, atol=1e-8)
    np.testing.assert_allclose(found.with_changes[np.ix_(slots, slots)], E.conj().T @ F, atol=1e-8)
    np.testing.assert_allclose(
        found.with_target[slots], E.conj().T @ root @ points[-1][1], atol=1e-8
    )


def test_the_penalty_is_suspended_on_a_linear_map_and_returns_when_that_changes():
    stepper, x, has_model = Stepper(depth=10), np.zeros(300), []
    for step in range(120):
        x = stepper.step(x, RATES * x + 1 + 3 * (step >= 100) * np.sin(x))
        has_model.append(history_of(stepper).products is not None)
    assert np.mean(has_model[20:100]) < 0.3 and all(has_model[101:108])


@pytest.mark.parametrize("stop", [15, 31, 47])
def test_a_restart_within_a_suspension_is_exact(tmp_path, stop):
    def norms(max_it, **options):
        options |= {"depth": 10, "max_it": max_it, "diagnose": "off"}
        result = fixed_point(lambda x: RATES * x + 1, np.zeros(300), **options)
        return [record.residual_norm for record in result.history]

    norms(stop, checkpoint=tmp_path / "state")
    assert norms(90, restart=tmp_path / "state") == norms(90)


def test_no_more_columns_are_kept_than_can_be_used():
    stepper, x, random = Stepper(rtol=0), np.zeros(300), np.random.default_rng(0)
    for step in range(60):
        x = stepper.step(x, RATES * x + 1 + 30 * (step % 7 == 6) * random.standard_normal(300))
        record = stepper._loop._accelerator.planned
        assert len(history_of(stepper)) == record.depth or not record.depth
    assert (np.diff([record.depth for record in stepper.history]) < 0).any()


def test_the_ranks_on_a_node_share_its_memory(monkeypatch):
    for name in memory.LOCAL_SIZES:
        monkeypatch.delenv(name, raising=False)
    alone = memory.share_of_node(SERIAL)
    assert 0 < alone * 2**20 <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 3
    monkeypatch.setenv("OMPI_COMM_WORLD_LOCAL_SIZE", "64")
    assert memory.share_of_node(SERIAL) == pytest.approx(alone / 64)


def test_slurms_tasks_and_a_limit_on_the_process_count(monkeypatch):
    for name in memory.LOCAL_SIZES:
        monkeypatch.delenv(name, raising=False)
    alone, usual = memory.share_of_node(SERIAL), resource.getrlimit(resource.RLIMIT_AS)
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + 300 * 2**20, usual[1]))
    try:
        assert memory.share_of_node(SERIAL) == pytest.approx(100, abs=5)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)
    monkeypatch.setenv("SLURM_TASKS_PER_NODE", "2(x30),8")
    assert memory.share_of_node(SERIAL) == pytest.approx(alone / 8)


@pytest.mark.parametrize("limit", ["max", "high"])
def test_a_batch_system_s_limit_counts(tmp_path, limit):
    files = {
        "proc/self/cgroup": "0::/jobs/7/step\n",
        "sys/fs/cgroup/jobs/7/step/memory.max": "max\n",
        f"sys/fs/cgroup/jobs/7/memory.{limit}": "1000000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.node_bytes(tmp_path) == 1000000
