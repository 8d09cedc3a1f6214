import gc
import json
import os
import shutil
import subprocess
import sys
import weakref

import jax
import numpy as np
import pytest

from lime_jax.engine.runtime import cache, programs


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LIME_JAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_reads_back_until_it_is_damaged_or_deleted(folder):
    cache.write("program", b"code")
    assert cache.read("program") == b"code" and cache.read("other") is None
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"!")
    assert cache.read("program") is None
    shutil.rmtree(folder)
    assert cache.read("program") is None


def test_an_entry_from_other_source_or_another_machine_is_not_read(folder, monkeypatch):
    cache.write("program", b"code")
    monkeypatch.setattr(cache, "_environment", lambda: b"elsewhere")
    assert cache.read("program") is None


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file in the way")
    cache.write("program", b"code")
    assert cache.read("program") is None


def test_the_oldest_entries_go_when_it_is_full(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 200)
    cache.write("old", bytes(100))
    os.utime(next(folder.iterdir()), (0, 0))
    cache.write("new", bytes(100))
    assert cache.read("old") is None and cache.read("new") == bytes(100)


@pytest.fixture
def kept(monkeypatch):
    monkeypatch.setattr(programs, "_kept", programs.LRUCache(2))
    return programs._kept


def doubled(x):
    return 2 * x


def test_programs_past_the_limit_are_released(folder, kept):
    programs.call(doubled, np.ones(1))
    first = weakref.ref(next(iter(kept.values())))
    before = len(programs.cpu().client.live_executables())
    for size in range(2, 8):
        assert programs.call(doubled, np.ones(size)).sum() == 2 * size
    gc.collect()
    assert len(kept) == 2 and first() is None
    assert len(programs.cpu().client.live_executables()) <= before + 1


def test_an_entry_that_will_not_run_is_built_again(folder, kept, monkeypatch):
    write = cache.write
    with monkeypatch.context() as patch:
        patch.setattr(cache, "write", lambda key, contents: write(key, contents[:-40]))
        programs.call(doubled, np.ones(3))
    (entry,) = folder.iterdir()
    broken = entry.read_bytes()
    kept.clear()
    assert programs.call(doubled, np.ones(3)).sum() == 6 and len(entry.read_bytes()) > len(broken)


def test_nothing_is_stored_while_jax_keeps_a_cache_of_its_own(folder, kept, monkeypatch):
    monkeypatch.setattr(type(jax.config), "values", {"jax_compilation_cache_dir": "elsewhere"})
    assert programs.call(doubled, np.ones(3)).sum() == 6 and not folder.exists()


@pytest.mark.slow
def test_code_loaded_from_jax_s_own_cache_does_not_spoil_later_runs(folder, demo_file, tmp_path):
    def nll(**environment):
        command = [sys.executable, "-m", "lime_jax", "fit", demo_file, "--json"]
        return json.loads(subprocess.check_output(command, env=os.environ | environment))["nll"]

    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    first = nll(**theirs, LIME_JAX_CACHE="off")
    assert any((tmp_path / "jax").iterdir())
    assert first == nll(**theirs) == nll()


@pytest.mark.slow
def test_commands_agree_when_sharing_reusing_and_repairing_a_cache(folder, demo_file):
    def start():
        return subprocess.Popen([sys.executable, "-m", "lime_jax", "fit", demo_file, "--json"], stdout=subprocess.PIPE)

    def nll(process):
        return json.loads(process.communicate()[0])["nll"]

    first, second = map(nll, [start(), start()])
    entries = {entry: entry.stat().st_ino for entry in folder.iterdir()}
    assert len(entries) == 3 and first == second == nll(start())
    assert entries == {entry: entry.stat().st_ino for entry in folder.iterdir()}, "the entries were written again"
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:1000])
    assert nll(start()) == first


def test_priors_have_their_numbers_in_one_order_whatever_the_hash_seed():
    """Cached code takes its arguments by position."""
    code = """
import jax, numpyro.distributions as dist
from lime_jax.engine.model.problem import Priors
priors = Priors(a=dist.Normal(1.0, 2.0), b=dist.Uniform(3.0, 6.0).mask(jax.numpy.array(True)))
again = jax.tree.map(lambda x: x, priors)
print(jax.tree.leaves(priors), again["a"].scale, again["b"].base_dist.high)
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}, stdout=subprocess.PIPE
        )
        for seed in "123"
    ]
    (printed,) = {run.communicate()[0] for run in runs}
    assert printed.split()[-2:] == [b"2.0", b"6.0"]


def twice(x):
    return 2 * x


def test_a_failed_compilation_is_tried_again_and_jaxs_settings_get_their_own_code(monkeypatch):
    import jax

    from lime_jax.engine.runtime import programs

    monkeypatch.setenv("LIME_JAX_CACHE", "off")
    with monkeypatch.context() as short_of_memory:
        short_of_memory.setattr(programs, "check_program", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            programs.call(twice, np.ones(3))
    assert programs.call(twice, np.ones(3)).tolist() == [2, 2, 2]

    def drawn(seed):
        return jax.random.uniform(jax.random.key(seed), (4,))

    with jax.threefry_partitionable(False):
        other = programs.call(drawn, np.uint32(0))
    assert (programs.call(drawn, np.uint32(0)) != other).all()
